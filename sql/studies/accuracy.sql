CREATE OR REPLACE FUNCTION silva.within_distance(
    distance_m float8 DEFAULT 1.5, per_m float8 DEFAULT 0, use_height boolean DEFAULT false
) RETURNS jsonb IMMUTABLE PARALLEL SAFE
RETURN jsonb_build_object('name', 'within_distance', 'distance_m', distance_m, 'per_m', per_m,
                          'use_height', use_height);
COMMENT ON FUNCTION silva.within_distance IS
'Matches trees one to one, nearest first, within distance_m + per_m x the mapped tree''s height. With
use_height the distance is in three dimensions, to the top of the mapped stem.';

CREATE OR REPLACE FUNCTION silva.within_crown() RETURNS jsonb IMMUTABLE PARALLEL SAFE
RETURN jsonb_build_object('name', 'within_crown');
COMMENT ON FUNCTION silva.within_crown IS 'Matches each mapped crown with one detection inside it.';

CREATE OR REPLACE FUNCTION silva.mapped_trees(
    match jsonb DEFAULT NULL, density_classes float8[] DEFAULT '{500, 1000}'
) RETURNS jsonb STABLE PARALLEL SAFE
RETURN jsonb_build_object('name', 'mapped_trees', 'match', match, 'density_classes', density_classes);
COMMENT ON FUNCTION silva.mapped_trees IS
'Scores a study by F against mapped trees or crowns. Its arguments are those of silva.tree_accuracy.';

CREATE OR REPLACE FUNCTION silva.plot_counts(calibrated boolean DEFAULT false, degree integer DEFAULT 2)
RETURNS jsonb IMMUTABLE PARALLEL SAFE
RETURN jsonb_build_object('name', 'plot_counts', 'calibrated', calibrated, 'degree', degree);
COMMENT ON FUNCTION silva.plot_counts IS
'Scores a study by the RMSE of trees a hectare against the plots'' stems_ha: as detected, or by
leave-one-out after Lee and Wang''s calibration with a polynomial of that degree.';

CREATE OR REPLACE FUNCTION silva._scores(survey text, campaign text, method jsonb, against jsonb)
RETURNS TABLE (subset text, plot_id text, scores jsonb) LANGUAGE plpython3u STABLE AS $$
plpy.execute("SELECT silva._start()")
return GD["silvadb"]("studies.accuracy.scores", survey, campaign, method, against)
$$;
COMMENT ON FUNCTION silva._scores IS 'The scores of one method: of each subset and each plot.';

CREATE OR REPLACE FUNCTION silva._matches(survey text, campaign text, method jsonb, against jsonb)
RETURNS TABLE (plot_id text, detail jsonb) LANGUAGE plpython3u STABLE AS $$
plpy.execute("SELECT silva._start()")
return GD["silvadb"]("studies.accuracy.matches", survey, campaign, method, against)
$$;
COMMENT ON FUNCTION silva._matches IS 'Computes silva.match_trees.';

CREATE OR REPLACE FUNCTION silva.match_trees(
    survey text, campaign text DEFAULT NULL, method jsonb DEFAULT NULL, match jsonb DEFAULT NULL
) RETURNS TABLE (
    plot_id text, outcome text, tree_id bigint, tree_no integer, reference_id text, height_m float8,
    reference_height_m float8, distance_m float8, x float8, y float8, geom geometry
) STABLE
BEGIN ATOMIC
    SELECT plot_id, own.*, ST_SetSRID(ST_Point(x, y), (SELECT srid FROM silva._survey(survey)))
    FROM silva._matches(survey, campaign, method, silva.mapped_trees(match)),
         jsonb_to_record(detail) own (
             outcome text, tree_id bigint, tree_no integer, reference_id text, height_m float8,
             reference_height_m float8, distance_m float8, x float8, y float8);
END;
COMMENT ON FUNCTION silva.match_trees IS
'Each detected and each mapped tree of a campaign''s plots, with the outcome matched, missed or false.
method is one of silva.find_trees. match is silva.within_distance or silva.within_crown, and by
default follows from what was mapped. tree_no is the key of silva.campaign_trees.';

CREATE OR REPLACE FUNCTION silva.tree_accuracy(
    survey text, campaign text DEFAULT NULL, method jsonb DEFAULT NULL, match jsonb DEFAULT NULL,
    density_classes float8[] DEFAULT '{500, 1000}'
) RETURNS TABLE (
    subset text, plot_id text, plots integer, reference integer, detected integer, matched integer,
    recall float8, "precision" float8, f float8, mean_f float8, detection_rate float8,
    height_n integer, height_r2 float8, height_rmse_m float8, height_bias_m float8
) STABLE
BEGIN ATOMIC
    SELECT subset, plot_id, own.*
    FROM silva._scores(survey, campaign, method, silva.mapped_trees(match, density_classes)),
         jsonb_to_record(scores) own (
             plots integer, reference integer, detected integer, matched integer, recall float8,
             "precision" float8, f float8, mean_f float8, detection_rate float8, height_n integer,
             height_r2 float8, height_rmse_m float8, height_bias_m float8);
END;
COMMENT ON FUNCTION silva.tree_accuracy IS
'The scores of silva.match_trees: for the subset all, for each class of stem density, and for each
plot. f pools the trees, and mean_f is the mean over plots. Heights are compared where they were
measured. density_classes are upper limits, in mapped trees a hectare.';

CREATE OR REPLACE FUNCTION silva.count_accuracy(
    survey text, campaign text DEFAULT NULL, method jsonb DEFAULT NULL, degree integer DEFAULT 2
) RETURNS TABLE (
    subset text, plot_id text, plots integer, reference float8, detected float8, rmse_ha float8,
    bias_ha float8, commission float8, omission float8, calibrated_rmse_ha float8,
    calibrated_commission float8, calibrated_omission float8, calibrated_rmse_fit_ha float8
) STABLE
BEGIN ATOMIC
    SELECT subset, plot_id, own.*
    FROM silva._scores(survey, campaign, method, silva.plot_counts(false, degree)),
         jsonb_to_record(scores) own (
             plots integer, reference float8, detected float8, rmse_ha float8, bias_ha float8,
             commission float8, omission float8, calibrated_rmse_ha float8,
             calibrated_commission float8, calibrated_omission float8, calibrated_rmse_fit_ha float8);
END;
COMMENT ON FUNCTION silva.count_accuracy IS
'Detected trees against the stems counted on plots (Lee and Wang 2018), for the subset all and for each
plot. The calibrated scores are by leave-one-out, but for calibrated_rmse_fit_ha, and need ten plots.';
