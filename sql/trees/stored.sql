CREATE OR REPLACE PROCEDURE silva.build_trees(
    survey text, method jsonb DEFAULT silva.learned_maxima(), crowns boolean DEFAULT true,
    campaign text DEFAULT NULL, label text DEFAULT '', tile_m float8 DEFAULT NULL
) LANGUAGE plpgsql AS $$ BEGIN
    CALL silva._run('trees', survey, label, jsonb_build_object(
        'method', coalesce(method, silva.learned_maxima()), 'crowns', crowns IS NOT false,
        'campaign', coalesce(campaign, survey), 'tile_m', tile_m));
END $$;
COMMENT ON PROCEDURE silva.build_trees IS
'Stores silva.segment_trees (or, without crowns, silva.find_trees) for a whole survey, in place of the
trees with the same label. Stands are those of the campaign, by default the one named like the survey.
Read the result from silva.trees or silva_bi.trees.';

CREATE OR REPLACE PROCEDURE silva._store_trees(
    of_run bigint, srid integer, stands text[], ids bigint[], xs float8[], ys float8[], heights float8[],
    apexes float8[], crowns bytea[], areas float8[], diameters float8[], bases float8[], counts integer[],
    probabilities float8[], layers text[], dbhs float8[], dbh_errors float8[], dbh_qualities float8[],
    solids float8[], densities float8[]
) LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO silva.detected_trees (
        run_id, stand_id, tree_id, geom, lon, lat, height_m, apex_z_m,
        crown, crown_area_m2, crown_diameter_m, crown_base_m, points,
        probability, layer, stem_dbh_cm, stem_dbh_rmse_cm, stem_dbh_quality, solid_m3, solid_points_m2)
    SELECT of_run, stand_id, tree_id, top, ST_X(place), ST_Y(place), height_m, apex_z_m,
           ST_GeomFromEWKB(crown), area_m2, diameter_m, base_m, points,
           probability, layer, stem_dbh_cm, stem_dbh_rmse_cm, stem_dbh_quality, solid_m3, density
    FROM (
        SELECT given.*, top, silva._wgs84(top) AS place
        FROM unnest(stands, ids, xs, ys, heights, apexes, crowns, areas, diameters, bases, counts,
                    probabilities, layers, dbhs, dbh_errors, dbh_qualities, solids, densities)
            given (stand_id, tree_id, x, y, height_m, apex_z_m, crown, area_m2, diameter_m, base_m, points,
                   probability, layer, stem_dbh_cm, stem_dbh_rmse_cm, stem_dbh_quality, solid_m3, density),
            LATERAL (SELECT ST_SetSRID(ST_Point(x, y), srid) AS top) point
        OFFSET 0) placed;
END $$;
COMMENT ON PROCEDURE silva._store_trees IS 'Writes the trees of one tile.';

-- `+ 0` keeps the planner to the spatial index: statistics take a new run for an empty one.
CREATE OR REPLACE FUNCTION silva._trees_in(of_run bigint, box geometry)
RETURNS SETOF silva.detected_trees LANGUAGE sql STABLE SET enable_seqscan = off SET jit = off AS $$
    SELECT * FROM silva.detected_trees WHERE run_id + 0 = of_run AND geom && box
$$;
COMMENT ON FUNCTION silva._trees_in IS 'At least those trees of a run whose top is in the box around a geometry.';

CREATE OR REPLACE PROCEDURE silva._relabel_trees(of_run bigint, ids bigint[], stands text[])
LANGUAGE sql AS $$
    UPDATE silva.detected_trees tree SET stand_id = given.stand_id
    FROM unnest(ids, stands) given (tree_id, stand_id), LATERAL (
        SELECT ctid AS place, stand_id FROM silva.detected_trees
        WHERE run_id = of_run AND tree_id = given.tree_id LIMIT 1) stored
    WHERE tree.ctid = stored.place AND stored.stand_id IS DISTINCT FROM given.stand_id
$$;
COMMENT ON PROCEDURE silva._relabel_trees IS 'Gives stored trees the stands that they are now in.';

-- MATERIALIZED has a run's parameters parsed once, and not for each of its trees.
CREATE OR REPLACE VIEW silva._tree_runs AS
WITH found AS MATERIALIZED (
    SELECT run_id, survey, label, parameters->'method'->>'name' AS method, stale
    FROM silva.current_runs WHERE product = 'trees')
SELECT * FROM found;
COMMENT ON VIEW silva._tree_runs IS 'The current runs of trees, for the views of their results.';
COMMENT ON COLUMN silva._tree_runs.method IS 'The method that found it; the run has its parameters.';
CALL silva._inherit_comments('silva._tree_runs', 'silva.current_runs');

CREATE OR REPLACE VIEW silva.trees AS
SELECT survey, label, tree_id, stand_id, ST_X(geom) AS x, ST_Y(geom) AS y, height_m, apex_z_m,
       crown_area_m2, crown_diameter_m, crown_base_m, points, geom, crown, method, stale, id, run_id,
       probability, layer, stem_dbh_cm, stem_dbh_rmse_cm, stem_dbh_quality
FROM silva.detected_trees JOIN silva._tree_runs USING (run_id);
COMMENT ON VIEW silva.trees IS 'The stored trees of every label, in their survey''s CRS.';
CALL silva._describe('silva.trees',
    'x', 'Its top''s x, in the survey''s CRS.',
    'y', 'Its top''s y, in the survey''s CRS.');
CALL silva._inherit_comments('silva.trees', 'silva.detected_trees', 'silva._tree_runs');

CREATE OR REPLACE VIEW silva_bi.trees AS
SELECT id, run.survey, stand_id, tree.tree_id, height_m, apex_z_m, crown_diameter_m, crown_area_m2,
       crown_base_m, green_volume_m3, measured.method AS green_volume_method, too_sparse,
       dbh_cm, dbh_cm_lower, dbh_cm_upper, modelled.dbh_estimator,
       agb_kg, agb_kg_lower, agb_kg_upper, modelled.agb_estimator, extrapolated,
       run.method,
       -- Values of earlier trees do not join these, which are stale until they have their own.
       run.stale OR run.survey IN (
           SELECT survey FROM silva._per_tree_runs
           WHERE stale AND label = '' AND product IN ('green_volumes', 'tree_estimates')) AS stale,
       ST_X(geom) AS x, ST_Y(geom) AS y, lon, lat, ST_Point(lon, lat, 4326)::geometry(Point, 4326) AS geom,
       probability, layer, stem_dbh_cm, stem_dbh_rmse_cm, stem_dbh_quality
FROM silva._tree_runs run
LEFT JOIN silva._per_tree_runs measured
    ON measured.trees_run_id = run.run_id AND measured.product = 'green_volumes'
LEFT JOIN silva._per_tree_runs modelled
    ON modelled.trees_run_id = run.run_id AND modelled.product = 'tree_estimates'
JOIN silva.detected_trees tree ON tree.run_id = run.run_id
LEFT JOIN silva.crown_volumes volume
    ON volume.run_id = measured.run_id AND volume.tree_id = tree.tree_id
LEFT JOIN silva.tree_estimates estimate
    ON estimate.run_id = modelled.run_id AND estimate.tree_id = tree.tree_id
WHERE run.label = '';
COMMENT ON VIEW silva_bi.trees IS
'One row per detected tree. A scan from the air misses suppressed trees, so a count of rows is no stem count.';
CALL silva._describe('silva_bi.trees',
    'green_volume_method', 'The method of its green volume.',
    'geom', 'Its top in WGS 84; NULL in local coordinates.');
CALL silva._inherit_comments('silva_bi.trees', 'silva.trees', 'silva.detected_trees',
    'silva.crown_volumes', 'silva.tree_estimates', 'silva._per_tree_runs');

CREATE OR REPLACE VIEW silva_bi.crowns AS
SELECT id, survey, stand_id, tree_id, height_m, crown_diameter_m, crown_area_m2, stale, lon, lat,
       silva._wgs84(crown)::geometry(Polygon, 4326) AS geom
FROM silva.detected_trees JOIN silva._tree_runs USING (run_id)
WHERE label = '' AND crown IS NOT NULL;
COMMENT ON VIEW silva_bi.crowns IS 'The crown of each tree of silva_bi.trees that has one.';
CALL silva._describe('silva_bi.crowns', 'geom', 'Its outline in WGS 84; NULL in local coordinates.');
CALL silva._inherit_comments('silva_bi.crowns', 'silva_bi.trees');
