-- Materialized, so that no plan works a run out again for each of its rows.
CREATE OR REPLACE VIEW silva._comparisons AS WITH found AS MATERIALIZED (
    SELECT run_id, earlier.survey_id AS earlier_id, later.survey_id AS later_id,
           earlier.name AS earlier_survey, later.name AS later_survey, parameters->>'label' AS label,
           earlier.acquired_on AS earlier_on, later.acquired_on AS later_on,
           (later.acquired_on - earlier.acquired_on) / 365.25::float8 AS years,
           (summary->>'cell_m')::float8 AS cell_m, summary->>'view' AS map_view,
           (summary->'pulses_m2'->>0)::float8 AS earlier_pulses_m2,
           (summary->'pulses_m2'->>1)::float8 AS later_pulses_m2, summary->>'terrain' AS terrain_survey,
           (summary->>'offset_m')::float8 AS ground_offset_m,
           (summary->>'carbon_fraction')::float8 AS carbon_fraction, summary->>'note' AS note,
           stale OR (later.acquired_on < earlier.acquired_on) IS TRUE AS stale,
           (coalesce(summary->'measured_shift_m', summary->'shift_m')->>0)::float8 AS shift_east_m,
           (coalesce(summary->'measured_shift_m', summary->'shift_m')->>1)::float8 AS shift_north_m,
           summary ? 'shift_m' AS shift_corrected
    FROM silva.current_runs JOIN silva.surveys later USING (survey_id)
    JOIN silva.surveys earlier ON earlier.name = parameters->>'earlier'
    WHERE product = 'change'
) SELECT * FROM found;
COMMENT ON VIEW silva._comparisons IS 'The current comparisons, for the views of their results.';
CALL silva._describe('silva._comparisons',
    'earlier_id', 'The earlier survey''s number.',
    'later_id', 'The later survey''s number.',
    'earlier_survey', 'The earlier survey.',
    'later_survey', 'The later survey.',
    'label', 'Tells comparisons of the same surveys apart. silva_bi shows those without one.',
    'earlier_on', 'When the earlier survey was flown, if known.',
    'later_on', 'When the later survey was flown, if known.',
    'years', 'The time between the surveys; NULL unless both have a date.',
    'cell_m', 'The width of the cells in which the canopy is compared.',
    'map_view', 'The table in silva_maps with the later canopy height less the earlier, in metres.',
    'earlier_pulses_m2', 'The earlier survey''s pulse density, in a sample of the common ground.',
    'later_pulses_m2', 'The later survey''s pulse density there.',
    'terrain_survey', 'The survey whose terrain both dates are measured from; NULL for each its own.',
    'ground_offset_m', 'How far the other survey''s ground usually lies above that terrain.',
    'shift_east_m', 'How far east of the earlier canopy the later one lies; NULL if that cannot be told.',
    'shift_north_m', 'How far north of it the later one lies.',
    'shift_corrected', 'Whether the earlier survey was moved by that shift for the comparison.',
    'carbon_fraction', 'Carbon over biomass: the later survey''s, for both dates.',
    'note', 'What to know before using the figures.');
CALL silva._inherit_comments('silva._comparisons', 'silva.current_runs');

CREATE OR REPLACE VIEW silva.comparisons AS
SELECT earlier_survey, later_survey, label, years, cell_m, map_view, earlier_pulses_m2,
       later_pulses_m2, terrain_survey, ground_offset_m, note, stale, run_id,
       shift_east_m, shift_north_m, shift_corrected
FROM silva._comparisons;
COMMENT ON VIEW silva.comparisons IS 'One row per comparison of two surveys, of every label.';
CALL silva._inherit_comments('silva.comparisons', 'silva._comparisons');

CREATE OR REPLACE VIEW silva.stand_changes AS
SELECT earlier_survey, later_survey, label, stand_id, target, area_ha,
       area_ha / nullif(stand_area_ha, 0) AS coverage, earlier_mean, later_mean, change, se, lower,
       upper, estimator, estimate.note, stale, run_id, notes
FROM silva.change_estimates estimate JOIN silva.change_stands USING (run_id, stand_id)
JOIN silva._comparisons USING (run_id);
COMMENT ON VIEW silva.stand_changes IS 'One row per comparison, stand and target, of every label.';
CALL silva._describe('silva.stand_changes', 'coverage', 'area_ha over the stand''s whole area.');
CALL silva._inherit_comments('silva.stand_changes',
    'silva.change_estimates', 'silva.change_stands', 'silva._comparisons');

CREATE OR REPLACE VIEW silva_bi.change AS
SELECT id, earlier_survey, later_survey, years, stand.stand_id, area_ha, stand_area_ha,
       area_ha / nullif(stand_area_ha, 0) AS coverage,
       stems.change AS stems_ha_change, stems.se AS stems_ha_change_se,
       stems.change * area_ha AS stems_change, stems.se * area_ha AS stems_change_se,
       basal.change AS basal_area_m2_ha_change, basal.se AS basal_area_m2_ha_change_se,
       agb.change AS agb_mg_ha_change, agb.se AS agb_mg_ha_change_se,
       agb.lower AS agb_mg_ha_change_lower, agb.upper AS agb_mg_ha_change_upper,
       agb.change * area_ha AS agb_mg_change, agb.se * area_ha AS agb_mg_change_se,
       agb.change * area_ha * carbon_fraction AS carbon_mg_change,
       agb.se * area_ha * carbon_fraction AS carbon_mg_change_se,
       stems.estimator AS stems_estimator, agb.estimator AS agb_estimator,
       canopy_height_change_m, gap_ha, harvested_ha, trees_grown, trees_standing, trees_gone,
       trees_new, trees_unmatched, tree_growth_m,
       nullif(concat_ws('; ', stems.note, nullif(agb.note, stems.note), run.note), '') AS note, stale,
       ST_X(ST_PointOnSurface(wgs84)) AS lon, ST_Y(ST_PointOnSurface(wgs84)) AS lat,
       wgs84::geometry(MultiPolygon, 4326) AS geom
FROM silva._comparisons run JOIN silva.change_stands stand USING (run_id)
JOIN silva.change_estimates stems
  ON (stems.run_id, stems.stand_id, stems.target) = (run.run_id, stand.stand_id, 'stems_ha')
JOIN silva.change_estimates basal
  ON (basal.run_id, basal.stand_id, basal.target) = (run.run_id, stand.stand_id, 'basal_area_m2_ha')
JOIN silva.change_estimates agb
  ON (agb.run_id, agb.stand_id, agb.target) = (run.run_id, stand.stand_id, 'agb_mg_ha')
WHERE label = '';
COMMENT ON VIEW silva_bi.change IS
'One row per stand and pair of surveys: later less earlier, on the ground that both cover.';
CALL silva._describe('silva_bi.change',
    'stems_ha_change', 'The change in stems per hectare; where it is NULL, note says why.',
    'stems_ha_change_se', 'Its standard error.',
    'stems_change', 'The change in stems on area_ha.',
    'stems_change_se', 'Its standard error.',
    'basal_area_m2_ha_change', 'The change in basal area; where NULL, silva.stand_changes says why.',
    'basal_area_m2_ha_change_se', 'Its standard error.',
    'agb_mg_ha_change', 'The change in tonnes of biomass per hectare; where NULL, note says why.',
    'agb_mg_ha_change_se', 'Its standard error, without that of the allometry.',
    'agb_mg_ha_change_lower', 'Lower end of its 95% confidence interval.',
    'agb_mg_ha_change_upper', 'Upper end of that interval.',
    'agb_mg_change', 'The change in tonnes of biomass on area_ha.',
    'agb_mg_change_se', 'Its standard error.',
    'carbon_mg_change', 'The change in tonnes of carbon on area_ha.',
    'carbon_mg_change_se', 'Its standard error.',
    'stems_estimator', 'How stems are compared: same_model, separate_models or none.',
    'agb_estimator', 'How biomass and carbon are compared: same_model, separate_models or none.',
    'lon', 'Longitude of a point inside it; NULL in local coordinates.',
    'lat', 'Latitude of that point.',
    'geom', 'The ground of area_ha in WGS 84; NULL if there is none, or in local coordinates.');
CALL silva._inherit_comments('silva_bi.change',
    'silva.stand_changes', 'silva.change_stands', 'silva._comparisons');

CREATE OR REPLACE VIEW silva.canopy_loss AS
SELECT id, earlier_survey, later_survey, label, stand_id, kind, area_m2, canopy_lost_m2,
       earlier_height_m, later_height_m, stale, geom, run_id
FROM silva.canopy_losses JOIN silva._comparisons USING (run_id);
COMMENT ON VIEW silva.canopy_loss IS 'The gaps and harvested areas of every label, in the surveys'' CRS.';
CALL silva._inherit_comments('silva.canopy_loss', 'silva.canopy_losses', 'silva._comparisons');

CREATE OR REPLACE VIEW silva_bi.canopy_loss AS
SELECT id, earlier_survey, later_survey, stand_id, kind, area_m2, canopy_lost_m2, earlier_height_m,
       later_height_m, stale, ST_X(silva._wgs84(ST_PointOnSurface(geom))) AS lon,
       ST_Y(silva._wgs84(ST_PointOnSurface(geom))) AS lat,
       silva._wgs84(geom)::geometry(Polygon, 4326) AS geom
FROM silva.canopy_loss WHERE label = '';
COMMENT ON VIEW silva_bi.canopy_loss IS 'One row per gap or harvested area that opened between two surveys.';
CALL silva._describe('silva_bi.canopy_loss', 'geom', 'Its outline in WGS 84; NULL in local coordinates.');
CALL silva._inherit_comments('silva_bi.canopy_loss', 'silva.canopy_loss', 'silva_bi.change');

CREATE OR REPLACE VIEW silva.tree_change AS
SELECT id, earlier_survey, later_survey, label, stand_id, status, earlier_tree_id, later_tree_id,
       earlier_height_m, later_height_m, growth_m, tree.shift_east_m, tree.shift_north_m, stale,
       ST_X(geom) AS x, ST_Y(geom) AS y, geom, run_id
FROM silva.followed_trees tree JOIN silva._comparisons USING (run_id);
COMMENT ON VIEW silva.tree_change IS 'The trees matched across dates, of every label, in the surveys'' CRS.';
CALL silva._inherit_comments('silva.tree_change',
    'silva.followed_trees', 'silva._comparisons', 'silva.trees');

CREATE OR REPLACE VIEW silva_bi.tree_change AS
SELECT id, earlier_survey, later_survey, stand_id, status, earlier_tree_id, later_tree_id,
       earlier_height_m, later_height_m, growth_m, stale, x, y, ST_X(place) AS lon, ST_Y(place) AS lat,
       place::geometry(Point, 4326) AS geom
FROM silva.tree_change, LATERAL (SELECT silva._wgs84(geom) AS place OFFSET 0) once WHERE label = '';
COMMENT ON VIEW silva_bi.tree_change IS
'One row per tree and pair of surveys: grown, standing, gone, new or unmatched.';
CALL silva._describe('silva_bi.tree_change', 'geom', 'Its first top in WGS 84; NULL in local coordinates.');
CALL silva._inherit_comments('silva_bi.tree_change', 'silva.tree_change', 'silva.detected_trees');
