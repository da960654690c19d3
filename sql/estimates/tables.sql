-- The long and the wide table of stands, their groups, and any polygon.

CREATE OR REPLACE FUNCTION silva._unit(target text) RETURNS text IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN target = 'stems_ha' THEN 'stems/ha' WHEN target LIKE '%\_mg\_ha' THEN 'Mg/ha'
            WHEN target ~ '_(m|m2|m3|kg|t)_ha$' THEN substring(target FROM '_([^_]+)_ha$') || '/ha'
            WHEN target LIKE '%\_ha' THEN '1/ha' WHEN target LIKE '%\_pct' THEN '%'
            ELSE substring(target FROM '_(mm|cm|m|m2|m3|kg|years)$') END;
COMMENT ON FUNCTION silva._unit IS 'The unit that a target''s name ends in; NULL if it has none.';

CREATE OR REPLACE FUNCTION silva._in_proportion(mapped text, carbon_fraction float8)
RETURNS TABLE (target text, factor float8) IMMUTABLE PARALLEL SAFE ROWS 1
BEGIN ATOMIC
    SELECT target, factor FROM (VALUES
        (mapped, 1, true), ('carbon_mg_ha', carbon_fraction, mapped = 'agb_mg_ha'),
        ('co2e_mg_ha', carbon_fraction * 44 / 12, mapped = 'agb_mg_ha')) own (target, factor, applies)
    WHERE applies;
END;
COMMENT ON FUNCTION silva._in_proportion IS 'A mapped target, and those that are a fixed multiple of it.';

CREATE OR REPLACE FUNCTION silva._qmd_with_error(
    stems float8, stems_se float8, basal float8, basal_se float8, basal_upper float8, correlation float8
) RETURNS TABLE (mean float8, se float8, lower float8, upper float8, note text) IMMUTABLE PARALLEL SAFE ROWS 1
BEGIN ATOMIC
    SELECT qmd, qmd * share, greatest(qmd - qmd * share * t, 0 * qmd * share), qmd + qmd * share * t,
           CASE WHEN qmd IS NULL AND stems IS NOT NULL THEN 'it has too few trees to have a diameter' END
    FROM (SELECT CASE WHEN stems >= 5 AND basal >= 0.1 THEN silva._qmd(stems, basal) END,
                 stems_se / nullif(stems, 0), basal_se / nullif(basal, 0),
                 coalesce((basal_upper - basal) / nullif(basal_se, 0), 0)) own (qmd, n, g, t),
         LATERAL (SELECT sqrt(abs(n * n + g * g - 2 * coalesce(correlation, 0) * n * g)) / 2) half (share);
END;
COMMENT ON FUNCTION silva._qmd_with_error IS
'The quadratic mean diameter in cm, from the ratio of two totals whose errors have this correlation.';

CREATE OR REPLACE VIEW silva._qmd_maps AS WITH paired AS MATERIALIZED (
    SELECT stems.survey, stems.run_id, basal.run_id AS basal_run_id, stems.stale OR basal.stale AS stale, (
        SELECT corr(one.observed - one.predicted_cv, other.observed - other.predicted_cv)
        FROM silva.model_rows one JOIN silva.model_rows other USING (row_id)
        WHERE (one.run_id, other.run_id) = (stems.model_run, basal.model_run)) AS correlation
    FROM silva._maps stems JOIN silva._maps basal USING (survey_id)
    WHERE (stems.target, basal.target) = ('stems_ha', 'basal_area_m2_ha')
      AND stems.model IS NOT NULL AND NOT EXISTS (
        SELECT FROM silva._maps own WHERE (own.survey_id, own.target) = (stems.survey_id, 'qmd_cm'))
) SELECT * FROM paired;
COMMENT ON VIEW silva._qmd_maps IS
'The maps of stems and basal area that give a survey''s QMD. An uncalibrated count of tops gives none.';
CALL silva._describe('silva._qmd_maps', 'correlation', 'That of their cross-validation residuals.');
CALL silva._inherit_comments('silva._qmd_maps', 'silva._density_maps');

CREATE OR REPLACE VIEW silva._figures AS
SELECT run_id, id, stand_id, NULL AS group_by, NULL AS group_value, 1 AS stands, area_ha, stand_area_ha, mean, se,
       lower, upper, estimator, plots, plots_mean, plots_se, NULL::float8 AS greg_mean, NULL::float8 AS greg_se,
       unrepresented_share,
       nullif(concat_ws('; ', note, (SELECT doubts FROM silva._stand_doubts WHERE id = map_stands.id)), '') AS note,
       silva._notes(notes, note) || coalesce(
           silva._coded('audit', (SELECT doubts FROM silva._stand_doubts WHERE id = map_stands.id)), '[]') AS notes
FROM silva.map_stands
UNION ALL
SELECT run_id, id, NULL, group_by, group_value, stands, area_ha, NULL, mean, se, lower, upper, estimator, plots,
       plots_mean, plots_se, greg_mean, greg_se, unrepresented_share, nullif(concat_ws('; ', note, doubts), ''),
       silva._notes(notes, note) || coalesce(silva._coded('audit', doubts), '[]')
FROM silva.map_totals, LATERAL (
    SELECT string_agg(findings.note, '; ' ORDER BY finding) FROM silva.findings JOIN silva.runs USING (survey_id)
    WHERE run_id = map_totals.run_id AND is_warning) audit (doubts)
UNION ALL
SELECT run_id, NULL, NULL, 'all', 'all', count(mean)::integer, sum(area_ha), NULL,
       sum(mean * area_ha) / nullif(sum(area_ha), 0), NULL, NULL, NULL, 'sum_of_stands', sum(plots)::integer,
       NULL, NULL, NULL, NULL, NULL, min(why), silva._coded('earlier_release', min(why))
FROM silva.map_stands,
     (VALUES ('an earlier release made the map: apply its model again for an error and groups')) own (why)
WHERE run_id = ANY (ARRAY(SELECT run_id FROM silva.runs WHERE product = 'map' AND NOT summary ? 'stands_digest'))
GROUP BY run_id;
COMMENT ON VIEW silva._figures IS 'What each map says of each stand, or else of each group of stands.';
CALL silva._describe('silva._figures', 'notes', 'The parts of note, each with its code and fields.');
CALL silva._inherit_comments('silva._figures', 'silva.map_totals', 'silva.map_stands');

CREATE OR REPLACE VIEW silva._estimates AS
SELECT survey, id, stand_id, group_by, group_value, stands, shown.target, silva._unit(shown.target) AS unit,
       area_ha, stand_area_ha, factor * mean AS mean, factor * se AS se, factor * lower AS lower,
       factor * upper AS upper, factor * mean * hectares AS total, factor * se * hectares AS total_se,
       estimator, nullif(concat_ws('; ', note, field_note), '') AS note,
       factor * abs(mean) * equation_error AS equation_se, plots,
       factor * plots_mean AS plots_mean, factor * plots_se AS plots_se,
       round(plots * (plots_se / nullif(se, 0)) ^ 2) AS worth_plots,
       factor * greg_mean AS greg_mean, factor * greg_se AS greg_se, unrepresented_share, model, biome, stale,
       notes || field_notes AS notes
FROM silva._figures JOIN silva._maps map USING (run_id), silva._in_proportion(map.target, carbon_fraction) shown,
     LATERAL (SELECT CASE WHEN right(map.target, 3) = '_ha' THEN area_ha END) own (hectares)
WHERE shown.target = map.target OR (survey_id, shown.target) NOT IN (SELECT survey_id, target FROM silva._maps)
UNION ALL
SELECT survey, id, stand_id, group_by, group_value, stands, 'qmd_cm', 'cm', area_ha, stand_area_ha,
       qmd.mean, qmd.se, qmd.lower, qmd.upper, NULL, NULL,
       CASE WHEN n IS NULL THEN 'none' ELSE 'ratio' END, coalesce(qmd.note, pair.note), NULL, plots,
       NULL, NULL, NULL, NULL, NULL, unrepresented_share, NULL, NULL, stale,
       coalesce(silva._coded('too_few_trees', qmd.note), pair.notes, '[]')
FROM silva._qmd_maps maps, LATERAL (
    -- Grouped, since a join of the two maps is a nested loop until their rows have statistics.
    SELECT stand_id, group_by, group_value, max(id) FILTER (WHERE of_stems) AS id,
           max(stands) FILTER (WHERE of_stems) AS stands, max(area_ha) FILTER (WHERE of_stems) AS area_ha,
           max(stand_area_ha) FILTER (WHERE of_stems) AS stand_area_ha, max(plots) FILTER (WHERE of_stems) AS plots,
           max(mean) FILTER (WHERE of_stems) AS n, max(se) FILTER (WHERE of_stems) AS n_se,
           max(mean) FILTER (WHERE NOT of_stems) AS g, max(se) FILTER (WHERE NOT of_stems) AS g_se,
           max(upper) FILTER (WHERE NOT of_stems) AS g_upper, max(unrepresented_share) AS unrepresented_share,
           coalesce(max(note) FILTER (WHERE of_stems), max(note)) AS note,
           jsonb_agg(notes ORDER BY NOT of_stems) FILTER (WHERE notes <> '[]') -> 0 AS notes
    FROM (SELECT *, run_id = maps.run_id AS of_stems FROM silva._figures
          WHERE run_id IN (maps.run_id, basal_run_id)) own
    GROUP BY stand_id, group_by, group_value, round(area_ha * 1e3) HAVING count(*) = 2
) pair, silva._qmd_with_error(n, n_se, g, g_se, g_upper, correlation) qmd;
COMMENT ON VIEW silva._estimates IS 'Those figures by target, with the targets that are worked out from others.';
CALL silva._describe('silva._estimates',
    'target', 'What is estimated: a mapped target, or qmd_cm, carbon_mg_ha or co2e_mg_ha (both above ground).',
    'unit', 'That of the mean, by the end of the target''s name. A total''s lacks the /ha.',
    'total', 'mean x area_ha, for a target whose name ends in _ha.',
    'total_se', 'Its standard error.',
    'estimator', 'model_assisted, eblup, model_based, sum_of_stands, greg or ratio; uncalibrated tree count or '
                 'uncalibrated tree sum (with no error); or none (outside the survey).',
    'equation_se', 'The error of the mean from the equations'' parameters, where that is published. It is not in se.',
    'worth_plots', 'How many plots would give the same standard error without LiDAR.');
CALL silva._inherit_comments('silva._estimates', 'silva._figures', 'silva._maps');

CREATE OR REPLACE VIEW silva_bi.estimates AS
SELECT survey, stand_id, target, unit, area_ha, mean, se, lower, upper, total, total_se, estimator, note,
       equation_se, plots, plots_mean, plots_se, worth_plots, unrepresented_share, model, stale
FROM silva._estimates WHERE group_by IS NULL;
COMMENT ON VIEW silva_bi.estimates IS 'One row per stand and target, a user''s own too.';
CALL silva._inherit_comments('silva_bi.estimates', 'silva._estimates');
CALL silva._add_imperial_view('silva_bi.estimates');

CREATE OR REPLACE VIEW silva_bi.totals AS
SELECT survey, group_by, group_value, target, unit, area_ha, mean, se, lower, upper, total, total_se, estimator,
       note, equation_se, stands, plots, plots_mean, plots_se, worth_plots, greg_mean, greg_se,
       unrepresented_share, model, stale
FROM silva._estimates WHERE stand_id IS NULL;
COMMENT ON VIEW silva_bi.totals IS
'One row per group of stands and target, and for the whole estate. Filter on group_by before you sum.';
CALL silva._inherit_comments('silva_bi.totals', 'silva._estimates');
CALL silva._add_imperial_view('silva_bi.totals');

CREATE OR REPLACE VIEW silva_bi.estimate_notes AS
SELECT survey, stand_id, group_by, group_value, target, one->>'code' AS code, one->>'name' AS name,
       (one->>'share')::float8 AS share, one->>'text' AS note, stale
FROM silva._estimates, jsonb_array_elements(notes) one;
COMMENT ON VIEW silva_bi.estimate_notes IS
'One row per note on the estimate of a stand, or of a group of stands. Filter on code, and not on the text.';
CALL silva._describe('silva_bi.estimate_notes',
    'stand_id', 'The stand; NULL for a group.',
    'code', 'The kind of note, such as unrepresented. It is uncoded if an earlier release wrote it.',
    'name', 'What it is about, such as a covariate or an equation.',
    'share', 'The share of the area that it states, from 0 to 1.',
    'note', 'Its text.');
CALL silva._inherit_comments('silva_bi.estimate_notes', 'silva._estimates');

CREATE OR REPLACE FUNCTION silva.estimate(survey text, area geometry DEFAULT NULL)
RETURNS TABLE (target text, unit text, area_ha float8, mean float8, se float8, lower float8, upper float8,
               total float8, total_se float8, estimator text, note text)
LANGUAGE plpgsql STABLE ROWS 10 SET jit = off AS $$
#variable_conflict use_column
BEGIN
    IF area IS NULL AND EXISTS (SELECT FROM silva._maps map WHERE map.survey = estimate.survey) THEN
        RETURN QUERY
        SELECT target, unit, area_ha, mean, se, lower, upper, total, total_se, estimator, note
        FROM silva_bi.totals own WHERE own.survey = estimate.survey AND group_by = 'all' ORDER BY target;
        RETURN;
    END IF;
    RETURN QUERY WITH found AS MATERIALIZED (SELECT * FROM silva._estimate_maps(estimate.survey, area))
    SELECT shown.target, silva._unit(shown.target), area_ha, factor * mean, factor * se, factor * lower,
           factor * upper, factor * mean * hectares, factor * se * hectares, estimator,
           nullif(concat_ws('; ', note, field_note, doubts), '')
    FROM found JOIN silva._maps map USING (run_id), silva._in_proportion(map.target, carbon_fraction) shown,
         LATERAL (SELECT CASE WHEN right(map.target, 3) = '_ha' THEN area_ha END) own (hectares),
         silva._area_doubts(estimate.survey, area) doubts
    WHERE shown.target = map.target OR (survey_id, shown.target) NOT IN (SELECT survey_id, target FROM silva._maps)
    UNION ALL
    SELECT 'qmd_cm', 'cm', n.area_ha, qmd.mean, qmd.se, qmd.lower, qmd.upper, NULL, NULL,
           CASE WHEN n.mean IS NULL THEN 'none' ELSE 'ratio' END, coalesce(qmd.note, n.note, g.note)
    FROM silva._qmd_maps JOIN found n USING (run_id)
    JOIN found g ON g.run_id = basal_run_id AND round(g.area_ha * 1e3) = round(n.area_ha * 1e3),
         silva._qmd_with_error(n.mean, n.se, g.mean, g.se, g.upper, correlation) qmd
    ORDER BY 1;
END $$;
COMMENT ON FUNCTION silva.estimate IS
'Each target''s mean, total, standard error and 95% interval for any polygon, from the survey''s stored
maps. Without an area, those of all its stands.';

CREATE OR REPLACE FUNCTION silva._area_doubts(survey text, area geometry) RETURNS text STABLE
RETURN (SELECT string_agg(note, '; ' ORDER BY finding) FROM silva.findings JOIN silva.surveys USING (survey_id)
        WHERE name = survey AND is_warning AND EXISTS (
            SELECT FROM silva.finding_places place
            WHERE (place.survey_id, place.finding) = (findings.survey_id, findings.finding)
              AND CASE WHEN ST_SRID(geom) = srid THEN ST_Intersects(geom, silva._area(area, srid)) END));
COMMENT ON FUNCTION silva._area_doubts IS 'The audit''s warnings that touch an area.';

CREATE OR REPLACE VIEW silva_bi.stand_cells AS
SELECT hashtextextended(concat_ws(' ', stand.id, cell_column, cell_row), 0) >> 11 AS id,
       survey, stand.stand_id, target, silva._unit(target) AS unit, cell_column, cell_row, hectares AS area_ha,
       corrected AS value, CASE WHEN right(target, 3) = '_ha' THEN corrected * hectares END AS total,
       value AS map_value, extrapolated, novelty > 1 AS unrepresented, stale,
       ST_X(ST_Centroid(square)) AS lon, ST_Y(ST_Centroid(square)) AS lat, square::geometry(Polygon, 4326) AS geom
FROM silva.map_stands stand JOIN silva._maps USING (run_id) JOIN silva._map_pieces USING (run_id, stand_id), LATERAL (
    SELECT share * cell_m * cell_m / 1e4,
           CASE WHEN is_signed OR map_mean <= 0 THEN value + mean - map_mean ELSE value * mean / map_mean END,
           silva._wgs84(silva._cell(cell_column, cell_row, cell_m, srid))
) own (hectares, corrected, square);
COMMENT ON VIEW silva_bi.stand_cells IS
'One row per target and cell, or part of a cell in a stand. The totals add up to those of the stands.';
CALL silva._describe('silva_bi.stand_cells',
    'id', 'A key for QGIS.',
    'geom', 'The whole cell, in WGS 84.',
    'area_ha', 'Its area in the stand and in the survey.',
    'value', 'The target there, with its share of the correction by the stand''s plots.',
    'total', 'value x area_ha, for a target whose name ends in _ha.',
    'map_value', 'The model''s prediction, before that correction.',
    'unrepresented', 'Whether it is forest that no plot represents.',
    'lon', 'Longitude of the cell''s centre; NULL in local coordinates.',
    'lat', 'Latitude of the cell''s centre.');
CALL silva._inherit_comments('silva_bi.stand_cells', 'silva_bi.estimates', 'silva.map_cells');
