-- QGIS and GDAL open a relation as one raster, and PostGIS registers constraints and overviews only
-- for tables. So silva_maps has a copy of each current raster, which changes in the transaction that
-- publishes it. A table outlives its run, so that layers keep working. Its comment tells whose it is.

CREATE OR REPLACE FUNCTION silva._map_marker(survey_id integer, product text, label text) RETURNS text STABLE
RETURN format('Survey %s: its %s, labelled %L.', survey_id, product, label);
COMMENT ON FUNCTION silva._map_marker IS 'The comment that tells a result''s table in silva_maps.';

CREATE OR REPLACE FUNCTION silva._map_relations()
RETURNS TABLE (relation regclass, name name, is_table boolean, marker text, factor integer) STABLE
BEGIN ATOMIC
    SELECT oid, relname, relkind = 'r', regexp_replace(description, ' Overview \d+\.$', ''),
           coalesce(substring(description FROM ' Overview (\d+)\.$')::integer, 1)
    FROM pg_class JOIN pg_description ON (objoid, classoid, objsubid) = (oid, pg_class.tableoid, 0)
    WHERE relnamespace = 'silva_maps'::regnamespace AND description ~ '^Survey \d+: its ';
END;
COMMENT ON FUNCTION silva._map_relations IS
'Our tables in silva_maps, and the views of release 0.1.0. factor is 1, or that of an overview.';

CREATE OR REPLACE FUNCTION silva._free_map_name(wanted text) RETURNS text STABLE
RETURN (SELECT name FROM generate_series(1, 9999) number, concat(wanted, '_' || nullif(number, 1)) name
        WHERE to_regclass(format('silva_maps.%I', name)) IS NULL LIMIT 1);
COMMENT ON FUNCTION silva._free_map_name IS 'That name, with a number if it is taken in silva_maps.';

CREATE OR REPLACE FUNCTION silva._new_map_table(wanted text, comment text, granted_like regclass)
RETURNS regclass LANGUAGE plpgsql AS $$
DECLARE
    made text := format('silva_maps.%I', silva._free_map_name(wanted));
    statement text;
BEGIN
    -- A copied tile stays compressed. To compress an overview would take longer than to make it.
    EXECUTE format('CREATE TABLE %1$s (rid bigint NOT NULL, rast raster NOT NULL);
                    ALTER TABLE %1$s ALTER rast SET STORAGE EXTERNAL;
                    CREATE INDEX ON %1$s USING gist (ST_ConvexHull(rast));
                    COMMENT ON TABLE %1$s IS %2$L', made, comment);
    -- QGIS needs a key. If that were a constraint, gdal_translate 3.6 would write an empty GeoTIFF.
    EXECUTE format('CREATE UNIQUE INDEX %2$I ON %1$s (rid); ALTER TABLE %1$s REPLICA IDENTITY USING INDEX %2$I',
                   made, silva._free_map_name('_key_' || made::regclass::oid));
    FOR statement IN
        SELECT format('GRANT SELECT %s ON %s TO %s %s', columns, made,
                      CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
                      CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END)
        FROM (SELECT NULL, relacl FROM pg_class WHERE oid = granted_like UNION ALL
              SELECT format('(%I)', attname), attacl FROM pg_attribute WHERE attrelid = granted_like
        ) lists (columns, acl), aclexplode(acl) WHERE privilege_type = 'SELECT'
        UNION ALL SELECT format('GRANT SELECT ON %s TO silva_reader', made) WHERE granted_like IS NULL
    LOOP
        EXECUTE statement;
    END LOOP;
    IF silva._is_limited('silva_bi.surveys') THEN
        CALL silva._limit_view(made::regclass, granted_like IS NULL);
    END IF;
    RETURN made;
END $$;
COMMENT ON FUNCTION silva._new_map_table IS 'An empty raster table, with the usual grants or those of another.';

CREATE OR REPLACE FUNCTION silva._map_view(of_run bigint) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
    run record;
    own text;
BEGIN
    SELECT runs.*, name INTO STRICT run FROM silva.runs JOIN silva.surveys USING (survey_id)
    WHERE run_id = of_run;
    own := silva._map_marker(run.survey_id, run.product, run.label);
    PERFORM pg_advisory_xact_lock(hashtextextended(own, 0));
    IF NOT EXISTS (SELECT FROM silva._map_relations() WHERE marker = own AND is_table AND factor = 1) THEN
        PERFORM silva._new_map_table(left(regexp_replace(
            lower(concat_ws('_', run.name, run.product, nullif(run.label, ''))), '[^a-z0-9]+', '_', 'g'), 50), own, NULL);
    END IF;
    RETURN (SELECT name FROM silva._map_relations() WHERE marker = own AND is_table AND factor = 1);
END $$;
COMMENT ON FUNCTION silva._map_view IS 'The table in silva_maps for a run''s raster, made if new.';

CREATE OR REPLACE PROCEDURE silva._add_overviews(
    rids bigint[], tables regclass[], factors integer[], is_categorical boolean
) LANGUAGE plpython3u AS $$
plpy.execute("SELECT silva._start()")
GD["silvadb"]("surfaces.overviews.add", rids, tables, factors, is_categorical, keeps_memory=True)
$$;
COMMENT ON PROCEDURE silva._add_overviews IS 'Adds the coarser copies of these tiles to those tables.';

-- raster_columns reads these from their text. They describe the tiles and refuse none (true OR ...),
-- or a new extent could not be published while any session, a backup too, had the table open.
CREATE OR REPLACE FUNCTION silva._map_constraints(map regclass, overview_of name, factor integer)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    tiles record;
    sample raster;
BEGIN
    EXECUTE format('SELECT rast FROM %s LIMIT 1', map) INTO sample;
    EXECUTE format('SELECT ST_SetSRID(ST_Extent(ST_Envelope(rast))::geometry, min(srid)) AS extent,
                           string_agg(DISTINCT lpad(width::text, 5), '','' ORDER BY lpad(width::text, 5) DESC) AS widths,
                           string_agg(DISTINCT lpad(height::text, 5), '','' ORDER BY lpad(height::text, 5) DESC) AS heights
                    FROM %s, ST_MetaData(rast)', map) INTO tiles;
    RETURN (
        SELECT format('ALTER TABLE %s ', map) || string_agg(CASE
                   WHEN rule IS NULL THEN format('DROP CONSTRAINT %I', conname)
                   ELSE format('ADD CONSTRAINT %I CHECK (true OR %s)', conname, rule) END, ', ')
        FROM (SELECT conname::text, oid FROM pg_constraint WHERE conrelid = map AND conname ^@ 'declared_') held
        FULL JOIN (
            SELECT 'declared_' || left(md5(rule), 12) AS conname, rule FROM unnest(CASE WHEN tiles.extent IS NOT NULL THEN ARRAY[
                format('ST_SRID(rast) = %s', ST_SRID(sample)),
                format('ST_ScaleX(rast) = %L::float8', ST_ScaleX(sample)),
                format('ST_ScaleY(rast) = %L::float8', ST_ScaleY(sample)),
                format('ST_Width(rast) = ANY (ARRAY[%s])', tiles.widths),
                format('ST_Height(rast) = ANY (ARRAY[%s])', tiles.heights),
                format('ST_NumBands(rast) = %s', ST_NumBands(sample)),
                format('_raster_constraint_pixel_types(rast) = %L::text[]', _raster_constraint_pixel_types(sample)),
                format('_raster_constraint_nodata_values(rast) = %L::numeric[]', _raster_constraint_nodata_values(sample)),
                format('_raster_constraint_out_db(rast) = %L::boolean[]', _raster_constraint_out_db(sample)),
                format('ST_SameAlignment(rast, %L::raster)', ST_MakeEmptyRaster(
                    1, 1, 0, 0, ST_ScaleX(sample), ST_ScaleY(sample), 0, 0, ST_SRID(sample))),
                format('ST_Envelope(rast) @ %L::geometry', tiles.extent),
                CASE WHEN factor > 1 THEN format(
                    '_overview_constraint(rast, %s, %L::name, %L::name, %L::name)',
                    factor, 'silva_maps', overview_of, 'rast') END] END) rule
            WHERE rule IS NOT NULL) wanted USING (conname)
        WHERE rule IS NULL OR held.oid IS NULL);
END $$;
COMMENT ON FUNCTION silva._map_constraints IS
'The statement that makes a table''s constraints tell of its tiles; NULL if they do.';

CREATE OR REPLACE PROCEDURE silva._declare_map(own text, map name) LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
    due record;
BEGIN
    SELECT string_agg(silva._map_constraints(relation, map, factor), '; ' ORDER BY factor) AS statements,
           array_agg(relation) AS tables INTO due
    FROM (SELECT * FROM silva._map_relations() WHERE marker = own AND is_table OFFSET 0) family;
    CALL silva._patiently(coalesce(due.statements, ''), due.tables);
EXCEPTION WHEN lock_not_available OR object_in_use THEN
    RAISE WARNING 'silva_maps.% holds the new raster, but is in use, and so keeps its registered extent and '
                  'cell size. QGIS and GDAL go by those: CALL silva.register_rasters() later.', map;
END $$;
COMMENT ON PROCEDURE silva._declare_map IS 'Registers a raster and its overviews, unless a reader is in the way.';

CREATE OR REPLACE PROCEDURE silva._fill_map(run silva.runs) LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    own text := silva._map_marker(run.survey_id, run.product, run.label);
    is_categorical boolean := run.summary @> '{"is_categorical": true}';
    current bigint[];
    added bigint[];
    map record;
    held record;
    each regclass;
    cells float8;
BEGIN
    PERFORM pg_advisory_xact_lock(hashtextextended(own, 0));
    SELECT * INTO map FROM silva._map_relations() WHERE marker = own AND is_table AND factor = 1;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    SELECT coalesce(array_agg(rid), '{}'), greatest(
               max(upperleftx / scalex + width) - min(upperleftx / scalex),
               max(upperlefty / scaley + height) - min(upperlefty / scaley))
    INTO current, cells FROM silva.raster_tiles, ST_MetaData(rast) WHERE run_id = run.run_id;
    SELECT coalesce(array_agg(relation), '{}') AS tables, coalesce(array_agg(factor), '{}') AS factors INTO held
    FROM silva._map_relations() WHERE marker = own AND factor > 1;
    FOREACH each IN ARRAY map.relation || held.tables LOOP
        EXECUTE format('DELETE FROM %s WHERE rid <> ALL ($1)', each) USING current;
    END LOOP;
    EXECUTE format('WITH copied AS (
                        INSERT INTO %1$s SELECT rid, rast FROM silva.raster_tiles
                        WHERE rid = ANY (ARRAY(SELECT unnest($1) EXCEPT SELECT rid FROM %1$s)) RETURNING rid)
                    SELECT ARRAY(TABLE copied)', map.relation) INTO added USING current;
    IF added <> '{}' AND held.tables <> '{}' THEN
        CALL silva._add_overviews(added, held.tables, held.factors, is_categorical);
    END IF;
    -- Down to the first that is no larger than a tile.
    SELECT array_agg(factor) AS factors, array_agg(silva._new_map_table(
               format('o_%s_%s', factor, map.name), format('%s Overview %s.', own, factor), map.relation)) AS tables
    INTO held FROM unnest('{2, 4, 8, 16, 32, 64, 128, 256}'::integer[]) factor
    WHERE factor <> ALL (held.factors) AND cells > CASE factor WHEN 2 THEN 0 ELSE 128 * factor END;
    IF held.tables IS NOT NULL THEN
        CALL silva._add_overviews(current, held.tables, held.factors, is_categorical);
    END IF;
    CALL silva._declare_map(own, map.name);
END $$;
COMMENT ON PROCEDURE silva._fill_map IS 'Gives a published raster''s tables its new tiles, in place of those that are gone.';

CREATE OR REPLACE FUNCTION silva._follow_run() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
    each regclass;
BEGIN
    IF TG_OP = 'UPDATE' THEN
        CALL silva._fill_map(NEW);
        RETURN NULL;
    END IF;
    FOR each IN SELECT relation FROM silva._map_relations()
                WHERE marker = silva._map_marker(OLD.survey_id, OLD.product, OLD.label) AND is_table ORDER BY factor
    LOOP
        EXECUTE format('DELETE FROM %s', each);
    END LOOP;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION silva._follow_run IS 'Keeps silva_maps to the rasters that are published.';

CREATE OR REPLACE TRIGGER fill_map AFTER UPDATE OF finished_at ON silva.runs
FOR EACH ROW WHEN (NEW.finished_at IS NOT NULL AND NEW.summary ? 'view') EXECUTE FUNCTION silva._follow_run();
CREATE OR REPLACE TRIGGER clear_map AFTER DELETE ON silva.runs
FOR EACH ROW WHEN (OLD.finished_at IS NOT NULL AND OLD.summary ? 'view') EXECUTE FUNCTION silva._follow_run();

CREATE OR REPLACE PROCEDURE silva.register_rasters() LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
    run silva.runs;
BEGIN
    FOR run IN SELECT * FROM silva.runs WHERE finished_at IS NOT NULL AND summary ? 'view' ORDER BY run_id LOOP
        -- It may have been replaced while this waited for it.
        PERFORM pg_advisory_xact_lock(hashtextextended(silva._map_marker(run.survey_id, run.product, run.label), 0));
        IF EXISTS (SELECT FROM silva.runs WHERE run_id = run.run_id) THEN
            CALL silva._fill_map(run);
        END IF;
    END LOOP;
END $$;
COMMENT ON PROCEDURE silva.register_rasters IS
'Brings the registered extents and cell sizes of silva_maps up to date. A build does that itself, unless
another session has the table open, and then it warns.';

CREATE OR REPLACE PROCEDURE silva._replace_map_views() LANGUAGE plpgsql AS $$
DECLARE
    views regclass[] := ARRAY(SELECT relation FROM silva._map_relations() WHERE NOT is_table AND marker NOT IN (
                                  SELECT marker FROM silva._map_relations() WHERE is_table));
    old record;
BEGIN
    CALL silva._lock_all(views);
    FOR old IN SELECT * FROM silva._map_relations() WHERE relation = ANY (views) LOOP
        EXECUTE format('ALTER VIEW %s RENAME TO %I', old.relation, silva._free_map_name(left(old.name, 50) || '_view'));
        PERFORM silva._new_map_table(old.name, old.marker, old.relation);
        BEGIN
            EXECUTE format('DROP VIEW %s', old.relation);
        EXCEPTION WHEN dependent_objects_still_exist THEN
            RAISE WARNING 'silva_maps.% is now a table. Its view is kept as %, because other objects depend on it',
                          old.name, old.relation;
        END;
    END LOOP;
    CALL silva.register_rasters();
END $$;
COMMENT ON PROCEDURE silva._replace_map_views IS 'Gives each view of release 0.1.0 a table of its name and grants.';

CREATE OR REPLACE PROCEDURE silva._drop_maps(maps regclass[]) LANGUAGE plpgsql AS $$
DECLARE
    map record;
BEGIN
    FOR map IN SELECT * FROM silva._map_relations() WHERE relation = ANY (maps) ORDER BY factor LOOP
        BEGIN
            EXECUTE format('DROP %s %s', CASE WHEN map.is_table THEN 'TABLE' ELSE 'VIEW' END, map.relation);
        EXCEPTION WHEN dependent_objects_still_exist THEN
            RAISE WARNING '% is now empty, and is kept because other objects depend on it', map.relation;
        END;
    END LOOP;
END $$;
COMMENT ON PROCEDURE silva._drop_maps IS 'Removes those relations from silva_maps, unless a user''s object needs one.';

CREATE OR REPLACE FUNCTION silva._drop_map_views() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
    maps regclass[] := ARRAY(SELECT relation FROM silva._map_relations()
                             WHERE starts_with(marker, format('Survey %s:', OLD.survey_id)));
BEGIN
    CALL silva._drop_maps(maps);
    RETURN NULL;
END $$;
COMMENT ON FUNCTION silva._drop_map_views IS 'Removes the tables in silva_maps of a dropped survey.';

CREATE OR REPLACE TRIGGER drop_map_views AFTER DELETE ON silva.surveys
FOR EACH ROW EXECUTE FUNCTION silva._drop_map_views();
