CREATE OR REPLACE PROCEDURE silva.apply_model(
    survey text, model text, model_survey text DEFAULT NULL, campaign text DEFAULT NULL,
    non_forest geometry DEFAULT NULL, tile_m float8 DEFAULT NULL
) LANGUAGE plpython3u AS $$
plpy.execute("SELECT silva._start()")
GD["silvadb"]("estimates.model_source.apply", survey, model, model_survey, campaign, non_forest, tile_m)
$$;
COMMENT ON PROCEDURE silva.apply_model IS
'Predicts a plot model''s target on a grid whose cells have the plots'' area, and estimates each stand,
in place of the survey''s earlier estimates of that target. model_survey is where the model was
fitted, if not here. campaign is whose stands are meant: by default the model''s, or on another survey
the one named like that survey. Without stands the survey is one stand. Cells that lie mostly in
non_forest are left out, of the map and of the stands'' areas.';

CREATE OR REPLACE PROCEDURE silva.build_predictors(
    survey text, model text, model_survey text DEFAULT NULL, tile_m float8 DEFAULT NULL
) LANGUAGE plpython3u AS $$
plpy.execute("SELECT silva._start()")
GD["silvadb"]("estimates.predictor_grid.build", survey, model, model_survey, tile_m)
$$;
COMMENT ON PROCEDURE silva.build_predictors IS
'Stores the grid of metrics that a model is applied to. silva.apply_model does that itself where
needed, but on one connection: on a large survey, give this to `silva run` first. Models with the
same plot area and sets share one grid, and one that is up to date is kept unless tile_m is given.
It is not shown in silva_bi.cell_metrics, which silva.build_metrics fills.';

CREATE OR REPLACE FUNCTION silva.predict(
    survey text, area geometry, model text, model_survey text DEFAULT NULL
) RETURNS TABLE (value float8, lower float8, upper float8, extrapolated boolean, coverage float8)
LANGUAGE plpython3u STABLE ROWS 1 AS $$
plpy.execute("SELECT silva._start()")
return GD["silvadb"]("estimates.of_area.predict", survey, model, area, model_survey)
$$;
COMMENT ON FUNCTION silva.predict IS
'A plot model''s prediction for an area of about a plot''s size, with its 95% interval and the share of
the area that the survey covers. NULLs where it has no points.';

CREATE OR REPLACE PROCEDURE silva._store_cells(
    of_run bigint, cell_m float8, srid integer, rows integer[], columns integer[], stands text[],
    shares float8[], coverages float8[], means float8[], lowers float8[], uppers float8[], sds float8[],
    flags boolean[], packed bytea[], novelties float8[], weights float8[], gaps float8[]
) LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO silva.map_cells (
        run_id, cell_row, cell_column, stand_id, stand_share, coverage, value, lower, upper, sd,
        extrapolated, loadings, novelty, weight, gap, wgs84)
    SELECT of_run, given.*, silva._wgs84(silva._cell(cell_column, cell_row, cell_m, srid))
    FROM unnest(rows, columns, stands, shares, coverages, means, lowers, uppers, sds, flags, packed,
                novelties, weights, gaps) given (cell_row, cell_column);
END $$;
COMMENT ON PROCEDURE silva._store_cells IS 'Writes the cells of one tile of a map.';

CREATE OR REPLACE FUNCTION silva._copy_stands(of_run bigint, campaign text, survey text) RETURNS bigint
LANGUAGE sql AS $$
    WITH copied AS (
        INSERT INTO silva.map_stands (run_id, stand_id, area_ha, stand_area_ha, estimator, plots, geom, wgs84)
        SELECT of_run, stand_id, 0, area_ha, '', 0, geom, silva._wgs84(geom)
        FROM silva.campaign_stands(campaign, survey) RETURNING 1)
    SELECT count(*) FROM copied
$$;
COMMENT ON FUNCTION silva._copy_stands IS
'Gives a map its stands, and their number. Each tile then reads the same polygons, by an index,
whatever is imported meanwhile.';

CREATE OR REPLACE PROCEDURE silva._add_whole_survey(of_run bigint, of_survey integer) LANGUAGE plpgsql AS $$
BEGIN
    CALL silva._keep_outline(of_survey);
    INSERT INTO silva.map_stands (run_id, stand_id, area_ha, stand_area_ha, estimator, plots, wgs84)
    SELECT of_run, 'all', 0, coalesce(sum(ST_Area(geom) ORDER BY block_x, block_y), 0) / 1e4, '', 0,
           ST_Multi(silva._outline(of_survey, in_wgs84 => true))
    FROM silva.footprints WHERE survey_id = of_survey;
END $$;
COMMENT ON PROCEDURE silva._add_whole_survey IS 'Gives a map without stands its survey as its one stand.';

CREATE OR REPLACE PROCEDURE silva._store_stands(of_run bigint, estimates jsonb) LANGUAGE sql AS $$
    UPDATE silva.map_stands s
    SET (area_ha, mean, se, lower, upper, map_mean, estimator, plots, extrapolated_share, note,
         unrepresented_share, plots_mean, plots_se, summary, notes)
      = (e.area_ha, e.mean, e.se, e.lower, e.upper, e.map_mean, e.estimator, e.plots,
         e.extrapolated_share, e.note, e.unrepresented_share, e.plots_mean, e.plots_se, e.summary, e.notes)
    FROM jsonb_populate_recordset(NULL::silva.map_stands, estimates) e
    WHERE s.run_id = (SELECT of_run) AND s.stand_id = e.stand_id
$$;
COMMENT ON PROCEDURE silva._store_stands IS 'Writes the estimates of a map''s stands.';

CREATE OR REPLACE FUNCTION silva._stands_digest(of_campaign integer) RETURNS text STABLE
RETURN (SELECT md5(string_agg(md5(concat(stand_id, geom, attributes)), '' ORDER BY stand_id COLLATE "C"))
        FROM silva.stands WHERE campaign_id = of_campaign);
COMMENT ON FUNCTION silva._stands_digest IS 'A digest of a campaign''s stands, with their columns.';

CREATE OR REPLACE VIEW silva._map_pieces AS
SELECT run_id, stand_id, cell_row, cell_column, coalesce(stand_share, coverage) AS share, value, sd,
       extrapolated, loadings, novelty, weight, (stand_share < 0.9 * coverage) IS TRUE AS mixed, gap
FROM silva.map_cells WHERE stand_share IS DISTINCT FROM 0
UNION ALL
SELECT run_id, stand_id, cell_row, cell_column, stand_share, value, sd, extrapolated, loadings, novelty,
       weight, false, gap
FROM silva.map_cell_parts WHERE value IS NOT NULL
UNION ALL
SELECT run_id, part.stand_id, cell_row, cell_column, part.stand_share, cell.value, cell.sd, cell.extrapolated,
       cell.loadings, cell.novelty, cell.weight, part.stand_share < 0.9 * coverage, cell.gap
FROM silva.map_cell_parts part, LATERAL (
    SELECT value, sd, extrapolated, loadings, novelty, weight, gap, coverage FROM silva.map_cells
    WHERE run_id = part.run_id AND cell_row = part.cell_row AND cell_column = part.cell_column LIMIT 1) cell
WHERE part.value IS NULL;
COMMENT ON VIEW silva._map_pieces IS 'Each cell of each map, in its parts where a border cuts it.';
CALL silva._describe('silva._map_pieces',
    'stand_id', 'Its stand; NULL or empty outside all.',
    'share', 'The share of the cell that is in the stand and in the survey.',
    'mixed', 'Whether its value was measured on ground beyond the stand too.');
CALL silva._inherit_comments('silva._map_pieces', 'silva.map_cells');

-- Materialized, so that no plan works a run out again for each of its rows.
CREATE OR REPLACE VIEW silva._maps AS WITH found AS MATERIALIZED (
    SELECT run_id, survey_id, survey, srid, label AS target, stale,
           (summary->>'cell_m')::float8 AS cell_m, summary->>'model' AS model,
           (summary->>'model_survey_id')::integer AS model_survey_id,
           (summary->>'carbon_fraction')::float8 AS carbon_fraction, (summary->>'model_run')::bigint AS model_run,
           (summary->>'is_signed')::boolean AS is_signed, (summary->>'equation_error')::float8 AS equation_error,
           summary->>'field_note' AS field_note, summary->>'biome' AS biome,
           silva._notes(summary->'field_notes', summary->>'field_note') AS field_notes
    FROM silva.current_runs JOIN silva.surveys USING (survey_id)
    WHERE product = 'map'
) SELECT * FROM found;
COMMENT ON VIEW silva._maps IS 'The current map of each survey and target.';
CALL silva._describe('silva._maps',
    'target', 'What is estimated, such as agb_mg_ha.',
    'cell_m', 'The width of a cell.',
    'model', 'The model that made it; NULL if it comes from the trees alone.',
    'model_survey_id', 'The survey that the model was fitted on.',
    'carbon_fraction', 'Carbon over biomass.',
    'model_run', 'The run of that model.',
    'is_signed', 'Whether the target can be negative.',
    'equation_error', 'The relative error that the parameters of the trees'' equations give it.',
    'field_note', 'Doubts about the equations and the sample design, which hold for every stand.',
    'field_notes', 'Those with their codes.',
    'biome', 'What its roots are estimated for.');
CALL silva._inherit_comments('silva._maps', 'silva.current_runs', 'silva.surveys');

CREATE OR REPLACE VIEW silva.cell_estimates AS
SELECT id, survey, target, stand_id, cell_column, cell_row,
       (cell_column + 0.5) * cell_m AS x, -(cell_row + 0.5) * cell_m AS y, cell_m, coverage,
       value, lower, upper, extrapolated, model, stale,
       silva._cell(cell_column, cell_row, cell_m, srid) AS geom
FROM silva.map_cells JOIN silva._maps USING (run_id);
COMMENT ON VIEW silva.cell_estimates IS 'One row per cell and target, for any target.';
CALL silva._describe('silva.cell_estimates',
    'x', 'Its centre''s x, in the survey''s CRS.',
    'y', 'Its centre''s y, in the survey''s CRS.',
    'geom', 'Its square, in the survey''s CRS.');
CALL silva._inherit_comments('silva.cell_estimates', 'silva.map_cells', 'silva._maps');

CREATE OR REPLACE VIEW silva.stand_estimates AS
SELECT id, survey, target, stand_id, area_ha, stand_area_ha,
       area_ha / nullif(stand_area_ha, 0) AS coverage, mean, se, lower, upper,
       CASE WHEN right(target, 3) = '_ha' THEN mean * area_ha END AS total,
       CASE WHEN right(target, 3) = '_ha' THEN se * area_ha END AS total_se,
       map_mean, estimator, plots, extrapolated_share, model,
       nullif(concat_ws('; ', note, (SELECT doubts FROM silva._stand_doubts WHERE id = map_stands.id)), '')
           AS note, stale
FROM silva.map_stands JOIN silva._maps USING (run_id);
COMMENT ON VIEW silva.stand_estimates IS 'One row per stand and target, for any target.';
CALL silva._describe('silva.stand_estimates',
    'coverage', 'area_ha over stand_area_ha.',
    'total', 'mean x area_ha, for a target whose name ends in _ha.',
    'total_se', 'Its standard error.',
    'estimator', 'model_assisted (corrected by 10 or more of its own plots), eblup (by fewer), model_based, '
                 'uncalibrated tree count or uncalibrated tree sum (from the trees alone, with no error), '
                 'or none (outside the survey).');
CALL silva._inherit_comments('silva.stand_estimates', 'silva.map_stands', 'silva._maps');
