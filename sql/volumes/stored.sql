CREATE OR REPLACE PROCEDURE silva.build_green_volumes(
    survey text, method jsonb DEFAULT silva.crown_solid(), also jsonb DEFAULT NULL,
    label text DEFAULT '', tile_m float8 DEFAULT NULL
) LANGUAGE plpgsql AS $$ BEGIN
    CALL silva._run('green_volumes', survey, label, jsonb_build_object(
        'method', coalesce(method, silva.crown_solid()), 'also', also, 'tile_m', tile_m));
END $$;
COMMENT ON PROCEDURE silva.build_green_volumes IS
'Stores the green volume of each stored tree with this label (the default trees are found if need be),
and each stand''s total. also is a method or a list of them to store beside it: silva.volume_methods()
gives the five published ones. Read the result from silva.tree_volumes, silva_bi.trees and silva_bi.green_volume.';

CREATE OR REPLACE PROCEDURE silva.build_tree_metrics(
    survey text, sets anycompatible DEFAULT 'zhou_tree'::text, filter jsonb DEFAULT NULL,
    settings jsonb DEFAULT NULL, label text DEFAULT '', tile_m float8 DEFAULT NULL
) LANGUAGE plpgsql AS $$ BEGIN
    CALL silva._run('tree_metrics', survey, label,
                    silva._metric_request(coalesce(sets::text, 'zhou_tree'), filter, settings)
                    || jsonb_build_object('tile_m', tile_m));
END $$;
COMMENT ON PROCEDURE silva.build_tree_metrics IS
'Stores the metrics of the points of each stored tree with this label. Read them from silva.tree_metrics.';

CREATE OR REPLACE FUNCTION silva._copy_solids(of_run bigint, trees_run bigint, tile geometry, least_m2 float8)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    was_whole boolean;
BEGIN
    WITH trees AS (
        SELECT tree_id, solid_m3, solid_points_m2 FROM silva._trees_in(trees_run, tile)
        WHERE ST_X(geom) >= ST_XMin(tile) AND ST_X(geom) < ST_XMax(tile)
          AND ST_Y(geom) > ST_YMin(tile) AND ST_Y(geom) <= ST_YMax(tile)
    ), checked AS (
        SELECT EXISTS (SELECT FROM silva.runs WHERE run_id = trees_run AND version = silva.version())
               AND NOT EXISTS (SELECT FROM trees WHERE solid_m3 IS NULL) AS is_whole
    ), copied AS (
        INSERT INTO silva.crown_volumes (run_id, tree_id, green_volume_m3, crown_solid_m3, points_m2, too_sparse)
        SELECT of_run, tree_id, solid_m3, solid_m3, round(solid_points_m2 * 10) / 10,
               (solid_points_m2 < least_m2) IS true
        FROM trees, checked WHERE is_whole)
    SELECT is_whole INTO was_whole FROM checked;
    RETURN was_whole;
END $$;
COMMENT ON FUNCTION silva._copy_solids IS
'Stores the volumes that were measured as the trees of a tile were found. False, and none, if any is missing.';

-- Volumes are stored to a litre, and whole litres add up alike in any order.
CREATE OR REPLACE PROCEDURE silva._total_green_volumes(of_run bigint) LANGUAGE plpgsql AS $$
DECLARE
    run record;
BEGIN
    SELECT survey_id, name AS survey, summary->>'stands' AS stands, (summary->>'trees_run')::bigint AS trees
    INTO run FROM silva.runs JOIN silva.surveys USING (survey_id) WHERE run_id = of_run;
    IF run.stands IS NULL THEN
        CALL silva._keep_outline(run.survey_id);
    END IF;
    INSERT INTO silva.stand_tree_totals (run_id, stand_id, area_ha, trees, green_volume_m3, sparse_trees, geom)
    SELECT of_run, place_id, coverage * area_m2 / 1e4, coalesce(nullif(trees, 0), nothing),
           coalesce(litres / 1000, nothing), coalesce(sparse, nothing), ST_Multi(geom)
    FROM silva._places(run.survey, run.stands, 'stand', silva._due_places(of_run, 'stand')),
    LATERAL (SELECT CASE WHEN coverage > 0 THEN 0 END AS nothing) treeless,
    LATERAL (
        SELECT count(*) AS trees, sum(round(green_volume_m3 * 1000)) AS litres, sum(too_sparse::int) AS sparse
        FROM (
            SELECT green_volume_m3, too_sparse FROM silva.crown_volumes
            WHERE run.stands IS NULL AND run_id = of_run
            UNION ALL
            -- `+ 0` and LIMIT keep the planner to look-ups, although no statistics know a new run.
            SELECT volume.* FROM silva.detected_trees tree, LATERAL (
                SELECT green_volume_m3, too_sparse FROM silva.crown_volumes
                WHERE run_id = of_run AND tree_id = tree.tree_id LIMIT 1) volume
            WHERE run.stands IS NOT NULL AND tree.run_id + 0 = run.trees AND stand_id = place_id) crowns) sums;
END $$;
COMMENT ON PROCEDURE silva._total_green_volumes IS 'Sums the crowns of each stand that is due.';

CREATE OR REPLACE FUNCTION silva._stand_crowns(of_run bigint, fewest integer)
RETURNS TABLE (area_m2 float8, points float8, sparse_points float8, crown_m2 float8, width_m3 float8)
LANGUAGE sql STABLE SET enable_nestloop = off SET jit = off AS $$
    WITH run AS (
        SELECT (summary->>'trees_run')::bigint AS trees, summary->>'stands' IS NOT NULL AS has_stands
        FROM silva.runs WHERE run_id = of_run)
    SELECT 1e4 * coalesce(area_ha, 0), coalesce(points, 0), coalesce(sparse, 0), coalesce(crown_m2, 0),
           coalesce(width_m3, 0)
    FROM silva.stand_tree_totals stand LEFT JOIN (
        SELECT CASE WHEN (SELECT has_stands FROM run) THEN stand_id ELSE '' END AS name,
               sum(points) AS points, sum(points) FILTER (WHERE points < fewest) AS sparse,
               sum(crown_area_m2) AS crown_m2, sum(crown_area_m2 * crown_diameter_m) AS width_m3
        FROM silva.detected_trees WHERE run_id = (SELECT trees FROM run) GROUP BY 1
    ) crowns ON name = CASE WHEN (SELECT has_stands FROM run) THEN stand.stand_id ELSE '' END
    WHERE stand.run_id = of_run
$$;
COMMENT ON FUNCTION silva._stand_crowns IS 'The sums of each stand that analytics/volumes/doubts.py weighs.';

-- Materialized, so that no plan works a run out again for each of its rows.
CREATE OR REPLACE VIEW silva._per_tree_runs AS WITH found AS MATERIALIZED (
    SELECT run_id, survey, label, product,
           (SELECT (summary->>'trees_run')::bigint FROM silva.runs JOIN silva.revisions
              ON subject = concat_ws(':', 'run', survey_id, 'trees', label)
            WHERE run_id = current_runs.run_id AND (inputs->subject)::bigint = revision) AS trees_run_id,
           parameters->'method'->>'name' AS method,
           ARRAY(SELECT jsonb_array_elements_text(summary->'metrics')) AS metrics,
           summary->>'dbh_cm' AS dbh_estimator, summary->>'agb_kg' AS agb_estimator, stale
    FROM silva.current_runs WHERE summary ? 'trees_run'
) SELECT * FROM found;
COMMENT ON VIEW silva._per_tree_runs IS 'The current runs that add values to stored trees.';
CALL silva._describe('silva._per_tree_runs',
    'trees_run_id', 'The run of the trees that it describes; NULL once they have been renewed.',
    'method', 'The method of the green volume; the run has its parameters.',
    'metrics', 'The names of the stored values.',
    'dbh_estimator', 'What dbh_cm is modelled by. It is never a measurement.',
    'agb_estimator', 'What agb_kg is modelled by. It is never a measurement.');
CALL silva._inherit_comments('silva._per_tree_runs', 'silva.current_runs');

CREATE OR REPLACE VIEW silva.tree_volumes AS
SELECT survey, label, tree_id, green_volume_m3, method, too_sparse, points_m2, convex_hull_m3,
       alpha_shape_m3, hull_slices_m3, voxel_volume_m3, voxel_slices_m3, stale, run_id, crown_solid_m3
FROM silva.crown_volumes JOIN silva._per_tree_runs USING (run_id);
COMMENT ON VIEW silva.tree_volumes IS 'The stored green volumes of the trees of every label.';
CALL silva._inherit_comments('silva.tree_volumes', 'silva.crown_volumes', 'silva._per_tree_runs');

CREATE OR REPLACE VIEW silva.tree_metrics AS
SELECT survey, label, tree_id, metric, value, stale, run_id
FROM silva.metric_trees JOIN silva._per_tree_runs USING (run_id),
     unnest(metrics, metric_values) AS stored (metric, value);
COMMENT ON VIEW silva.tree_metrics IS 'One row per stored tree and metric.';
CALL silva._describe('silva.tree_metrics',
    'metric', 'Its name in silva.metric_registry.',
    'value', 'NULL where there is none.');
CALL silva._inherit_comments('silva.tree_metrics', 'silva.metric_trees', 'silva._per_tree_runs');

CREATE OR REPLACE VIEW silva_bi.green_volume AS
SELECT id, survey, stand_id, area_ha, trees, green_volume_m3,
       green_volume_m3 / nullif(area_ha, 0) AS green_volume_m3_ha, method, sparse_trees, stale,
       ST_X(centre) AS lon, ST_Y(centre) AS lat,
       silva._wgs84(geom)::geometry(MultiPolygon, 4326) AS geom
FROM silva.stand_tree_totals JOIN silva._per_tree_runs USING (run_id),
     LATERAL (SELECT silva._wgs84(ST_PointOnSurface(geom)) AS centre) place
WHERE product = 'green_volumes' AND label = '';
COMMENT ON VIEW silva_bi.green_volume IS
'One row per stand: the sum over its detected trees. It is no sample, so it has no standard error.';
CALL silva._describe('silva_bi.green_volume',
    'green_volume_m3_ha', 'That volume over area_ha.',
    'lon', 'The longitude in WGS 84 of a point in it; NULL in local coordinates.',
    'lat', 'The latitude in WGS 84 of that point.',
    'geom', 'Its outline in WGS 84; NULL in local coordinates.');
CALL silva._inherit_comments('silva_bi.green_volume', 'silva.stand_tree_totals', 'silva._per_tree_runs');
