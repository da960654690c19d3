CREATE OR REPLACE FUNCTION silva.vary(method jsonb, "values" jsonb) RETURNS jsonb
LANGUAGE plpython3u STABLE AS $$
plpy.execute("SELECT silva._start()")
return GD["silvadb"]("studies.accuracy.vary", *args)
$$;
COMMENT ON FUNCTION silva.vary IS
'A list of settings: the method (or each of a list) with every combination of the values, such as
''{"cell_m": [1, 0.5], "window_cells": [3, 5]}''. "seeds.window_m" reaches into an inner method.
|| joins a list to a list or to a method. Single methods are listed by jsonb_build_array.';

CREATE OR REPLACE PROCEDURE silva.sweep(
    survey text, methods jsonb, against jsonb DEFAULT NULL, campaign text DEFAULT NULL,
    label text DEFAULT ''
) LANGUAGE plpgsql AS $$ BEGIN
    CALL silva._run('sweep', survey, label, jsonb_build_object(
        'methods', methods, 'against', against, 'campaign', coalesce(campaign, survey)));
END $$;
COMMENT ON PROCEDURE silva.sweep IS
'Scores each of a list of methods (see silva.vary) against a campaign, stores the table in silva.sweeps
and names the best. against is silva.mapped_trees, silva.plot_counts, silva.plot_cover or silva.field_volumes; by default
it follows from the methods and from what the campaign holds.';

CREATE OR REPLACE VIEW silva.sweeps AS
SELECT survey, label, setting, varied, subset, is_best, summary->>'criterion' AS criterion,
       (scores->>(summary->>'criterion'))::float8 AS score, own.*, scores, method, stale, run_id
FROM silva.sweep_scores JOIN silva.current_runs USING (run_id),
     jsonb_to_record(scores) own (
         plots integer, reference float8, detected float8, recall float8, "precision" float8,
         f float8, rmse_ha float8, commission float8, omission float8, calibrated_rmse_ha float8,
         r2 float8, rmse float8, bias float8);
COMMENT ON VIEW silva.sweeps IS
'One row per setting and subset of each current sweep. A score that its scorer does not give is NULL.';
CALL silva._describe('silva.sweeps',
    'criterion', 'The name of the score that decides.',
    'score', 'That score.',
    'plots', 'How many plots were scored.',
    'reference', 'The trees in the field.',
    'detected', 'The trees detected.',
    'recall', 'The share of mapped trees that were matched.',
    'precision', 'The share of detected trees that were matched.',
    'f', 'The harmonic mean of recall and precision.',
    'rmse_ha', 'The root mean square error of trees a hectare.',
    'commission', 'The sum of the plots'' excesses, over the trees detected.',
    'omission', 'The sum of the plots'' shortfalls, over the trees in the field.',
    'calibrated_rmse_ha', 'rmse_ha after calibration, by leave-one-out.',
    'r2', 'The share of the field values'' variance that the estimates explain.',
    'rmse', 'The root mean square error, in the unit of what is estimated.',
    'bias', 'The mean of estimate less field value.');
CALL silva._inherit_comments('silva.sweeps', 'silva.sweep_scores', 'silva.current_runs');

CREATE OR REPLACE FUNCTION silva.best_setting(survey text, label text DEFAULT '') RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
    best jsonb := (
        SELECT summary->'best' FROM silva.current_runs run
        WHERE survey_id = (silva._survey(best_setting.survey)).survey_id
          AND product = 'sweep' AND run.label = coalesce(best_setting.label, ''));
BEGIN
    IF best IS NULL THEN
        PERFORM silva._refuse(format('survey %s has no sweep labelled %L', survey, label),
                              'Run CALL silva.sweep(...) first.');
    END IF;
    RETURN best;
END $$;
COMMENT ON FUNCTION silva.best_setting IS 'The method that won a sweep, ready to pass to a function.';

CREATE OR REPLACE FUNCTION silva.whole_pulses(
    pulses_m2 float8[] DEFAULT '{1, 2, 3, 4, 5, 10, 20, 30, 40, 50}'
) RETURNS jsonb STABLE PARALLEL SAFE
RETURN jsonb_build_object('name', 'whole_pulses', 'pulses_m2', pulses_m2);
COMMENT ON FUNCTION silva.whole_pulses IS
'Decimates to these densities by keeping random pulses with all their returns, and rebuilds the terrain.';

CREATE OR REPLACE PROCEDURE silva.study_thinning(
    survey text, methods jsonb DEFAULT silva.learned_maxima(), against jsonb DEFAULT NULL,
    thinning jsonb DEFAULT silva.whole_pulses(), repeats integer DEFAULT 30,
    tolerance float8 DEFAULT 0.05, campaign text DEFAULT NULL, seed integer DEFAULT 0,
    label text DEFAULT ''
) LANGUAGE plpgsql AS $$ BEGIN
    CALL silva._run('thinning', survey, label, jsonb_build_object(
        'methods', methods, 'against', against, 'thinning', thinning, 'repeats', repeats,
        'tolerance', tolerance, 'campaign', coalesce(campaign, survey), 'seed', seed));
END $$;
COMMENT ON PROCEDURE silva.study_thinning IS
'Scores methods as silva.sweep does, on decimated copies of the plots'' points, into silva.thinning.
A level is enough when no higher one cuts the mean error (or 1 - F) by more than the share tolerance.';

CREATE OR REPLACE VIEW silva.thinning AS
SELECT survey, label, setting, summary->'varied'->>(setting - 1) AS varied,
       parameters->'thinning'->>'name' AS thinning, level, summary->>'criterion' AS criterion,
       repeats, mean, sd, lowest, quartiles[1] AS q25, quartiles[2] AS median, quartiles[3] AS q75,
       highest, level >= (summary->'enough'->>(setting - 1))::float8 AS is_enough, stale, run_id
FROM silva.current_runs run, LATERAL (
    SELECT setting, level, count(score)::integer AS repeats, avg(score) AS mean,
           stddev_samp(score) AS sd, min(score) AS lowest, max(score) AS highest,
           percentile_cont('{0.25, 0.5, 0.75}'::float8[]) WITHIN GROUP (ORDER BY score) AS quartiles
    FROM silva.thinning_scores draw, CAST(scores->>(summary->>'criterion') AS float8) score
    WHERE draw.run_id = run.run_id GROUP BY setting, level) levels
WHERE product = 'thinning';
COMMENT ON VIEW silva.thinning IS
'One row per setting and level of each current decimation study. silva.thinning_scores has each repeat.';
CALL silva._describe('silva.thinning',
    'thinning', 'How the cloud was decimated. The level of whole_pulses is in pulses per m2.',
    'repeats', 'How many random draws were scored.',
    'mean', 'The mean of their scores.',
    'sd', 'The standard deviation of their scores.',
    'lowest', 'The lowest score.',
    'q25', 'The lower quartile.',
    'median', 'The median score.',
    'q75', 'The upper quartile.',
    'highest', 'The highest score.',
    'is_enough', 'Whether the error has stopped falling by this level.');
CALL silva._inherit_comments('silva.thinning', 'silva.thinning_scores', 'silva.sweeps');
