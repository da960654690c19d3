CREATE OR REPLACE FUNCTION silva.field_volumes(
    reference text DEFAULT 'ellipsoid', criterion text DEFAULT 'rmse',
    trees jsonb DEFAULT silva.learned_maxima(), match jsonb DEFAULT NULL
) RETURNS jsonb STABLE PARALLEL SAFE
RETURN jsonb_build_object('name', 'field_volumes', 'reference', reference, 'criterion', criterion,
                          'trees', trees, 'match', match);
COMMENT ON FUNCTION silva.field_volumes IS
'Scores a study of green volume on the field trees that are matched to trees found by the method trees.
reference is a shape of silva.crown_volume, or a column of the tree sheet that holds volumes in m3.
criterion is rmse, or biomass_r: the correlation of the volume with the field trees'' biomass.';

CREATE OR REPLACE FUNCTION silva.height_layers(
    percents float8[] DEFAULT '{5, 10, 25, 50, 75}', layer_m float8 DEFAULT 0.5
) RETURNS jsonb STABLE PARALLEL SAFE
RETURN jsonb_build_object('name', 'height_layers', 'percents', percents, 'layer_m', layer_m);
COMMENT ON FUNCTION silva.height_layers IS
'Decimates to these percentages of the points, evenly in each layer of height (Zhou et al. 2022).';

CREATE OR REPLACE VIEW silva.volume_scores AS
WITH draws AS (
    SELECT run_id, setting, NULL::float8 AS level, is_best, scores FROM silva.sweep_scores
    UNION ALL
    SELECT run_id, setting, level, NULL, scores FROM silva.thinning_scores
), means AS (
    SELECT run_id, setting, level, is_best, max(trees) AS trees, avg(min_m3) AS min_m3,
           avg(mean_m3) AS mean_m3, avg(max_m3) AS max_m3, avg(reference_mean_m3) AS reference_mean_m3,
           avg(rmse) AS rmse_m3, avg(bias) AS bias_m3, avg(biomass_r) AS biomass_r
    FROM draws, jsonb_to_record(scores) own (
        trees integer, min_m3 float8, mean_m3 float8, max_m3 float8, reference_mean_m3 float8,
        rmse float8, bias float8, biomass_r float8)
    WHERE scores ? 'mean_m3' GROUP BY run_id, setting, level, is_best
)
SELECT survey, product AS study, label, summary->'varied'->>(setting - 1) AS varied, means.*, stale
FROM means JOIN silva.current_runs USING (run_id);
COMMENT ON VIEW silva.volume_scores IS
'One row per setting of each sweep of green volume, and per setting and level of each decimation study,
as means over its repeats.';
CALL silva._describe('silva.volume_scores',
    'study', 'sweep or thinning.',
    'level', 'What the cloud was decimated to; NULL in a sweep.',
    'trees', 'The matched trees.',
    'min_m3', 'The least of their volumes.',
    'mean_m3', 'The mean of their volumes.',
    'max_m3', 'The greatest of their volumes.',
    'reference_mean_m3', 'The mean of the field volumes, of the trees that have one.',
    'rmse_m3', 'The root mean squared difference from the field volumes.',
    'bias_m3', 'The mean of volume - field volume.',
    'biomass_r', 'Pearson''s correlation of volume with field biomass.');
CALL silva._inherit_comments('silva.volume_scores', 'silva.sweep_scores', 'silva.current_runs');
