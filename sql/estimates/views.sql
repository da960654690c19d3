-- The rows are those of the map of stems, or of basal area where there is none. Basal area joins
-- them where its map has the same stands or cells, so no ground is ever listed twice.
CREATE OR REPLACE VIEW silva._density_maps AS WITH paired AS MATERIALIZED (
    SELECT coalesce(stems.run_id, basal.run_id) AS run_id, coalesce(stems.survey, basal.survey) AS survey,
           coalesce(stems.cell_m, basal.cell_m) AS cell_m, stems.run_id IS NOT NULL AS has_stems,
           basal.run_id AS basal_run_id, basal.cell_m = coalesce(stems.cell_m, basal.cell_m) AS same_cells,
           stems.model AS stems_model, basal.model AS basal_area_model,
           (stems.stale OR basal.stale) IS TRUE AS stale
    FROM (SELECT * FROM silva._maps WHERE target = 'stems_ha') stems
    FULL JOIN (SELECT * FROM silva._maps WHERE target = 'basal_area_m2_ha') basal USING (survey_id)
) SELECT * FROM paired;
COMMENT ON VIEW silva._density_maps IS 'Each survey''s maps of stems and of basal area, as a pair.';
CALL silva._describe('silva._density_maps',
    'has_stems', 'Whether run_id is a map of stems.',
    'basal_run_id', 'The map of basal area.',
    'same_cells', 'Whether its cells are those of run_id.',
    'stems_model', 'The model behind stems_ha; NULL if it comes from the trees alone.',
    'basal_area_model', 'The model behind basal_area_m2_ha.');
CALL silva._inherit_comments('silva._density_maps', 'silva._maps');

CREATE OR REPLACE VIEW silva_bi.stand_density AS
SELECT stand.id, survey, stand.stand_id, stand.area_ha,
       CASE WHEN has_stems THEN stand.mean END AS stems_ha,
       CASE WHEN has_stems THEN stand.se END AS stems_ha_se,
       basal.mean AS basal_area_m2_ha, basal.se AS basal_area_m2_ha_se, stand.estimator,
       CASE WHEN has_stems THEN stand.lower END AS stems_ha_lower,
       CASE WHEN has_stems THEN stand.upper END AS stems_ha_upper,
       CASE WHEN has_stems THEN stand.mean * stand.area_ha END AS stems,
       CASE WHEN has_stems THEN stand.se * stand.area_ha END AS stems_se,
       basal.lower AS basal_area_m2_ha_lower, basal.upper AS basal_area_m2_ha_upper,
       basal.mean * basal.area_ha AS basal_area_m2, basal.se * basal.area_ha AS basal_area_m2_se,
       basal.estimator AS basal_area_estimator, stand.stand_area_ha,
       stand.area_ha / nullif(stand.stand_area_ha, 0) AS coverage, stand.plots,
       greatest(stand.extrapolated_share, basal.extrapolated_share) AS extrapolated_share,
       stems_model, basal_area_model,
       nullif(concat_ws('; ', coalesce(stand.note, basal.note),
           CASE WHEN abs(basal.area_ha - stand.area_ha) > 0.005 * stand.area_ha
                THEN format('its basal area is of %s ha', round(basal.area_ha::numeric, 3)) END,
           (SELECT doubts FROM silva._stand_doubts WHERE id = stand.id)), '') AS note,
       stale,
       ST_X(ST_PointOnSurface(stand.wgs84)) AS lon, ST_Y(ST_PointOnSurface(stand.wgs84)) AS lat,
       stand.wgs84::geometry(MultiPolygon, 4326) AS geom
FROM silva.map_stands stand JOIN silva._density_maps USING (run_id)
LEFT JOIN silva.map_stands basal
  ON basal.run_id = basal_run_id AND basal.stand_id = stand.stand_id
 AND basal.stand_area_ha = stand.stand_area_ha;
COMMENT ON VIEW silva_bi.stand_density IS 'One row per stand: its stems and basal area, with errors.';
CALL silva._describe('silva_bi.stand_density',
    'stems_ha', 'Living stems per hectare of area_ha, of the sizes that the plots count.',
    'stems_ha_se', 'Its standard error; where it is NULL, note says why.',
    'stems_ha_lower', 'Lower end of its 95% confidence interval.',
    'stems_ha_upper', 'Upper end of that interval.',
    'stems', 'Stems on area_ha.',
    'stems_se', 'Its standard error.',
    'basal_area_m2_ha', 'Basal area per hectare of area_ha, unless note names another area.',
    'basal_area_m2_ha_se', 'Its standard error.',
    'basal_area_m2_ha_lower', 'Lower end of its 95% confidence interval.',
    'basal_area_m2_ha_upper', 'Upper end of that interval.',
    'basal_area_m2', 'Basal area on that area.',
    'basal_area_m2_se', 'Its standard error.',
    'basal_area_estimator', 'The estimator of basal area; `estimator` is that of stems.',
    'lon', 'Longitude of a point inside it; NULL in local coordinates.',
    'lat', 'Latitude of that point.',
    'geom', 'Its outline in WGS 84; NULL in local coordinates.');
CALL silva._inherit_comments('silva_bi.stand_density', 'silva._density_maps', 'silva.stand_estimates');

CREATE OR REPLACE VIEW silva_bi.biomass AS
SELECT id, survey, stand_id, area_ha, mean AS agb_mg_ha, se AS agb_mg_ha_se, mean * area_ha AS agb_mg,
       mean * area_ha * carbon_fraction AS carbon_mg, estimator,
       lower AS agb_mg_ha_lower, upper AS agb_mg_ha_upper, se * area_ha AS agb_mg_se,
       mean * carbon_fraction AS carbon_mg_ha, se * carbon_fraction AS carbon_mg_ha_se,
       se * area_ha * carbon_fraction AS carbon_mg_se, stand_area_ha,
       area_ha / nullif(stand_area_ha, 0) AS coverage, plots, extrapolated_share, model,
       nullif(concat_ws('; ', note, (SELECT doubts FROM silva._stand_doubts WHERE id = map_stands.id)), '')
           AS note, stale,
       ST_X(ST_PointOnSurface(wgs84)) AS lon, ST_Y(ST_PointOnSurface(wgs84)) AS lat,
       wgs84::geometry(MultiPolygon, 4326) AS geom
FROM silva.map_stands JOIN silva._maps USING (run_id) WHERE target = 'agb_mg_ha';
COMMENT ON VIEW silva_bi.biomass IS 'One row per stand: its above-ground biomass and carbon, with errors.';
CALL silva._describe('silva_bi.biomass',
    'agb_mg_ha', 'Above-ground biomass in tonnes per hectare of area_ha.',
    'agb_mg_ha_se', 'Its standard error, without that of the allometry; where NULL, note says why.',
    'agb_mg_ha_lower', 'Lower end of its 95% confidence interval.',
    'agb_mg_ha_upper', 'Upper end of that interval.',
    'agb_mg', 'Tonnes of biomass on area_ha.',
    'agb_mg_se', 'Its standard error.',
    'carbon_mg', 'Tonnes of carbon on area_ha: agb_mg x the campaign''s carbon fraction (0.47).',
    'carbon_mg_se', 'Its standard error.',
    'carbon_mg_ha', 'Tonnes of carbon per hectare of area_ha.',
    'carbon_mg_ha_se', 'Its standard error.');
CALL silva._inherit_comments('silva_bi.biomass', 'silva.stand_estimates', 'silva_bi.stand_density');

CREATE OR REPLACE VIEW silva_bi.stand_density_cells AS
SELECT cell.id, survey, cell.stand_id,
       CASE WHEN has_stems THEN cell.value END AS stems_ha,
       CASE WHEN has_stems THEN cell.lower END AS stems_ha_lower,
       CASE WHEN has_stems THEN cell.upper END AS stems_ha_upper,
       basal.value AS basal_area_m2_ha, basal.lower AS basal_area_m2_ha_lower,
       basal.upper AS basal_area_m2_ha_upper, cell.coverage,
       greatest(cell.extrapolated, basal.extrapolated) AS extrapolated,
       cell.coverage * cell_m * cell_m / 1e4 AS area_ha,
       CASE WHEN has_stems THEN cell.value * cell.coverage * cell_m * cell_m / 1e4 END AS stems,
       cell_m, stale, ST_X(ST_Centroid(cell.wgs84)) AS lon, ST_Y(ST_Centroid(cell.wgs84)) AS lat,
       cell.wgs84::geometry(Polygon, 4326) AS geom,
       CASE WHEN stems_model IS NOT NULL AND cell.value >= 5 AND basal.value >= 0.1
            THEN silva._qmd(cell.value, basal.value) END AS qmd_cm
FROM silva.map_cells cell JOIN silva._density_maps USING (run_id)
LEFT JOIN LATERAL (
    SELECT value, lower, upper, extrapolated FROM silva.map_cells
    WHERE same_cells AND run_id = basal_run_id AND cell_row = cell.cell_row
      AND cell_column = cell.cell_column LIMIT 1) basal ON true;
COMMENT ON VIEW silva_bi.stand_density_cells IS
'One row per grid cell: its stems and basal area. Weight any mean by area_ha.';
CALL silva._describe('silva_bi.stand_density_cells',
    'stems_ha', 'Stems per hectare on its covered part.',
    'stems_ha_lower', 'Lower end of the 95% prediction interval for one plot here.',
    'stems_ha_upper', 'Upper end of that interval.',
    'basal_area_m2_ha', 'Basal area on its covered part; NULL if that is mapped on other cells.',
    'basal_area_m2_ha_lower', 'Lower end of the 95% prediction interval for one plot here.',
    'basal_area_m2_ha_upper', 'Upper end of that interval.',
    'qmd_cm', 'The quadratic mean diameter of those stems. A stand''s is no mean of these.',
    'area_ha', 'Its covered area.',
    'stems', 'Stems on area_ha.',
    'lon', 'Longitude of its centre; NULL in local coordinates.',
    'lat', 'Latitude of its centre.',
    'geom', 'Its square in WGS 84; NULL in local coordinates.');
CALL silva._inherit_comments('silva_bi.stand_density_cells', 'silva.map_cells', 'silva._maps');

CREATE OR REPLACE VIEW silva_bi.biomass_cells AS
SELECT id, survey, stand_id, value AS agb_mg_ha, lower AS agb_mg_ha_lower, upper AS agb_mg_ha_upper,
       coverage, extrapolated, coverage * cell_m * cell_m / 1e4 AS area_ha,
       value * coverage * cell_m * cell_m / 1e4 AS agb_mg,
       value * coverage * cell_m * cell_m / 1e4 * carbon_fraction AS carbon_mg, cell_m, stale,
       ST_X(ST_Centroid(wgs84)) AS lon, ST_Y(ST_Centroid(wgs84)) AS lat,
       wgs84::geometry(Polygon, 4326) AS geom
FROM silva.map_cells JOIN silva._maps USING (run_id) WHERE target = 'agb_mg_ha';
COMMENT ON VIEW silva_bi.biomass_cells IS
'One row per grid cell: its above-ground biomass. Weight any mean by area_ha.';
CALL silva._describe('silva_bi.biomass_cells',
    'agb_mg_ha', 'Tonnes of biomass per hectare on its covered part.',
    'agb_mg_ha_lower', 'Lower end of the 95% prediction interval for one plot here.',
    'agb_mg_ha_upper', 'Upper end of that interval.',
    'agb_mg', 'Tonnes of biomass on area_ha.',
    'carbon_mg', 'Tonnes of carbon on area_ha.');
CALL silva._inherit_comments('silva_bi.biomass_cells', 'silva_bi.stand_density_cells');

CREATE OR REPLACE VIEW silva_bi.cell_estimates AS
SELECT id, survey, target, stand_id, value, lower, upper, coverage, extrapolated, stale,
       (cell_column + 0.5) * cell_m AS x, -(cell_row + 0.5) * cell_m AS y, cell_m,
       ST_X(ST_Centroid(wgs84)) AS lon, ST_Y(ST_Centroid(wgs84)) AS lat, wgs84::geometry(Polygon, 4326) AS geom
FROM silva.map_cells JOIN silva._maps USING (run_id);
COMMENT ON VIEW silva_bi.cell_estimates IS 'One row per grid cell and target, a user''s own too.';
CALL silva._inherit_comments('silva_bi.cell_estimates', 'silva_bi.stand_density_cells', 'silva.cell_estimates');
