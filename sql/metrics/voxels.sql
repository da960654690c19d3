CREATE OR REPLACE FUNCTION silva._voxels(survey text, area geometry, size_m float8, layer_m float8)
RETURNS TABLE (
    cell_row integer, cell_column integer, layer integer, points integer, first_returns float8,
    median_intensity float8, coverage float8
) LANGUAGE plpython3u STABLE AS $$
plpy.execute("SELECT silva._start()")
return GD["silvadb"]("metrics.voxels.voxels", survey, area, size_m, layer_m)
$$;
COMMENT ON FUNCTION silva._voxels IS 'Computes silva.voxels.';

CREATE OR REPLACE FUNCTION silva.voxels(
    survey text, area geometry DEFAULT NULL, size_m float8 DEFAULT 30, layer_m float8 DEFAULT 10
) RETURNS TABLE (
    x float8, y float8, layer integer, bottom_m float8, top_m float8, points integer,
    first_returns integer, median_intensity float8, coverage float8, geom geometry
) STABLE
BEGIN ATOMIC
    SELECT (cell_column + 0.5) * size_mm / 1000, -(cell_row + 0.5) * size_mm / 1000,
           layer, (layer - 1) * layer_mm / 1000, layer * layer_mm / 1000,
           points, first_returns::integer, median_intensity, coverage,
           silva._cell(cell_column, cell_row, size_m, (SELECT (silva._survey(survey)).srid))
    FROM silva._voxels(survey, area, size_m, layer_m),
         round(size_m * 1000) size_mm, round(layer_m * 1000) layer_mm;
END;
COMMENT ON FUNCTION silva.voxels IS
'One row per voxel that holds a point of the area, from the ground up (Kim et al. 2016). Voxels stand on
the global grid. geom is the footprint, and coverage its share inside both the area and the survey.';

CREATE OR REPLACE PROCEDURE silva.build_voxels(
    survey text, size_m float8 DEFAULT 30, layer_m float8 DEFAULT 10,
    label text DEFAULT '', tile_m float8 DEFAULT NULL
) LANGUAGE plpgsql AS $$ BEGIN
    CALL silva._run('voxels', survey, label,
                    jsonb_build_object('size_m', size_m, 'layer_m', layer_m, 'tile_m', tile_m));
END $$;
COMMENT ON PROCEDURE silva.build_voxels IS
'Stores silva.voxels for a whole survey in silva.stored_voxels, in place of those with the same label.';

CREATE OR REPLACE VIEW silva.stored_voxels AS
WITH runs AS MATERIALIZED (
    SELECT run_id, survey, srid, label, stale,
           round((parameters->>'size_m')::float8 * 1000) AS size_mm,
           round((parameters->>'layer_m')::float8 * 1000) AS layer_mm
    FROM silva.current_runs JOIN silva.surveys USING (survey_id) WHERE product = 'voxels')
SELECT survey, label, (cell_column + 0.5) * size_mm / 1000 AS x, -(cell_row + 0.5) * size_mm / 1000 AS y,
       layer, (layer - 1) * layer_mm / 1000 AS bottom_m, layer * layer_mm / 1000 AS top_m,
       points, first_returns, median_intensity, coverage,
       silva._cell(cell_column, cell_row, size_mm / 1000, srid) AS geom, stale, run_id
FROM silva.voxel_counts JOIN runs USING (run_id);
COMMENT ON VIEW silva.stored_voxels IS 'One row per voxel that holds a point, of each current result.';
CALL silva._describe('silva.stored_voxels',
    'bottom_m', 'The height of its floor, which it includes.',
    'top_m', 'The height of its ceiling.');
CALL silva._inherit_comments('silva.stored_voxels', 'silva.voxel_counts', 'silva.cell_metrics');
