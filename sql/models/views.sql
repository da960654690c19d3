CREATE OR REPLACE VIEW silva._models AS
SELECT survey_id, survey, label AS model, parameters, stale, finished_at AS fitted_at, fit.*,
       CASE WHEN level = 'plot' AND map.run_id IS NOT NULL
            THEN (map.model, map.model_survey_id) IS NOT DISTINCT FROM (label, survey_id)
            WHEN level = 'tree' AND applied.estimator IS NOT NULL THEN applied.estimator = 'model ' || label
            ELSE row_number() OVER (PARTITION BY survey_id, level, fit.target
                                    ORDER BY parameters->>'subplot_m' IS NOT NULL, rmse_cv, label) = 1
       END AS in_use
FROM silva.model_fits fit JOIN silva.current_runs USING (run_id)
LEFT JOIN LATERAL (SELECT run_id, model, model_survey_id FROM silva._maps
                   WHERE survey_id = current_runs.survey_id AND target = fit.target) map ON true
LEFT JOIN LATERAL (SELECT summary->>fit.target AS estimator FROM silva.runs
                   WHERE survey_id = current_runs.survey_id AND product = 'tree_estimates'
                     AND finished_at IS NOT NULL) applied ON true;
COMMENT ON VIEW silva._models IS 'The current models, with their names.';
CALL silva._describe('silva._models',
    'model', 'Its name, unique in its survey.',
    'fitted_at', 'When it was fitted.',
    'in_use', 'Whether the survey''s estimates of this target are this model''s. Until one is applied, '
              'that is the model with the least rmse_cv.');
CALL silva._inherit_comments('silva._models', 'silva.model_fits', 'silva.current_runs');

CREATE OR REPLACE VIEW silva_bi.models AS
SELECT survey, model, target, method, in_use, n, r2_cv, rmse_cv, rrmse_cv_pct, bias_cv, rmse_fit,
       r2_fit, rrmse_fit_pct, r2_adjusted, residual_se, interval_coverage_pct, validation, groups,
       level, campaign, plot_area_m2,
       (SELECT count(*) FROM silva.model_predictors WHERE run_id = m.run_id)::integer AS predictors,
       parameters->>'method' AS settings, nullif(array_to_string(notes, '; '), '') AS notes,
       fitted_at, stale
FROM silva._models m;
COMMENT ON VIEW silva_bi.models IS
'One row per model, with its cross-validated accuracy beside its fit to the training rows.';
CALL silva._describe('silva_bi.models',
    'predictors', 'How many predictors it uses; silva.model_importance lists them.',
    'settings', 'The method with its parameters.');
CALL silva._inherit_comments('silva_bi.models', 'silva._models');

CREATE OR REPLACE VIEW silva.model_coefficients AS
SELECT survey, model, target, term.method, weight, response, ordinal, term, estimate, se, t, p, vif
FROM silva.model_terms term JOIN silva._models USING (run_id);
COMMENT ON VIEW silva.model_coefficients IS 'One row per term of each model''s equations.';
CALL silva._inherit_comments('silva.model_coefficients', 'silva.model_terms', 'silva._models');

CREATE OR REPLACE VIEW silva.model_importance AS
SELECT survey, model, target, rank() OVER (PARTITION BY run_id ORDER BY importance DESC)::integer,
       predictor, importance, importance_sd, training_min, training_max
FROM silva.model_predictors JOIN silva._models USING (run_id);
COMMENT ON VIEW silva.model_importance IS
'One row per predictor of each model. A random forest is scored on its out-of-bag rows, and any other
model on the rows that its validation left out.';
COMMENT ON COLUMN silva.model_importance.rank IS '1 for the model''s most important predictor.';
CALL silva._inherit_comments('silva.model_importance', 'silva.model_predictors', 'silva._models');

CREATE OR REPLACE VIEW silva.model_predictions AS
SELECT survey, model, target, level, row_id, cv_group, fold, observed, predicted, predicted_cv,
       lower, upper, extrapolated, note, centre AS geom
FROM silva.model_rows JOIN silva._models USING (run_id);
COMMENT ON VIEW silva.model_predictions IS 'One row per plot or tree of each model, in use or not.';
COMMENT ON COLUMN silva.model_predictions.geom IS 'Where it is, in the survey''s CRS.';
CALL silva._inherit_comments('silva.model_predictions', 'silva.model_rows', 'silva._models');

CREATE OR REPLACE VIEW silva_bi.plot_estimates AS
SELECT id, survey, row_id AS plot_id, target, observed, predicted, predicted_cv, lower, upper,
       extrapolated, cv_group, model, campaign, note, stale,
       ST_X(silva._wgs84(centre)) AS lon, ST_Y(silva._wgs84(centre)) AS lat,
       silva._wgs84(centre)::geometry(Point, 4326) AS geom, ST_X(centre) AS x, ST_Y(centre) AS y
FROM silva.model_rows JOIN silva._models USING (run_id) WHERE in_use AND level = 'plot';
COMMENT ON VIEW silva_bi.plot_estimates IS 'One row per plot and target, from the model in use.';
CALL silva._describe('silva_bi.plot_estimates',
    'plot_id', 'The plot''s id in its campaign.',
    'x', 'Its centre''s x, in the survey''s CRS.',
    'y', 'Its centre''s y, in the survey''s CRS.',
    'lon', 'Longitude of its centre; NULL in local coordinates.',
    'lat', 'Latitude of its centre.',
    'geom', 'Its centre in WGS 84; NULL in local coordinates.');
CALL silva._inherit_comments('silva_bi.plot_estimates', 'silva.model_rows', 'silva._models');

CREATE OR REPLACE VIEW silva.plot_sizes AS
SELECT survey, target, method, (parameters->>'subplot_m')::float8 AS size_m, n, groups,
       observed_mean, observed_sd, r2_fit, r2_adjusted, rmse_fit, rrmse_fit_pct,
       r2_cv, rmse_cv, rrmse_cv_pct, model, stale
FROM silva._models m, LATERAL (
    SELECT avg(observed) AS observed_mean, stddev(observed) AS observed_sd
    FROM silva.model_rows WHERE run_id = m.run_id AND fold IS NOT NULL) field
WHERE parameters->>'subplot_m' IS NOT NULL;
COMMENT ON VIEW silva.plot_sizes IS 'One row per model on subplots: see silva.compare_plot_sizes.';
CALL silva._describe('silva.plot_sizes',
    'size_m', 'The side of a subplot.',
    'observed_mean', 'Mean of the subplots'' field values.',
    'observed_sd', 'Their standard deviation.');
CALL silva._inherit_comments('silva.plot_sizes', 'silva._models');
