CREATE OR REPLACE FUNCTION silva._own_relations()
RETURNS TABLE (relation regclass, schema text, name name, kind "char", owner_key name) LANGUAGE sql STABLE AS $$
    SELECT oid, schema, relname, relkind, (
        SELECT attname FROM unnest('{owned_by, run_id, campaign_id, plan}'::name[]) WITH ORDINALITY keys (attname, rank)
        JOIN pg_attribute USING (attname) WHERE attrelid = pg_class.oid AND relkind <> 'v' ORDER BY rank LIMIT 1)
    FROM pg_class, text(relnamespace::regnamespace) schema
    WHERE CASE WHEN schema = 'silva_maps' THEN obj_description(oid, 'pg_class') ~ '^Survey \d+: its '
               WHEN schema IN ('silva', 'silva_bi')
               THEN silva._installed()->'objects' ? format('VIEW %s', oid::regclass)
                 OR silva._installed()->'tables' ? oid::regclass::text END
$$;
COMMENT ON FUNCTION silva._own_relations IS
'Our tables and views, as against those that users keep in our schemas. owner_key tells whose a row is.';

CREATE OR REPLACE FUNCTION silva._usual_grants() RETURNS TABLE (object oid, statement text)
LANGUAGE sql STABLE AS $$
    WITH own AS (SELECT * FROM silva._own_relations())
    SELECT relation, format('GRANT SELECT ON %s TO %s', relation,
                            CASE schema WHEN 'silva' THEN 'silva_analyst' ELSE 'silva_reader' END)
    FROM own
    UNION ALL
    SELECT relation, format('GRANT INSERT, UPDATE, DELETE ON %s TO %s', relation, CASE
        WHEN name IN ('surveys', 'files', 'loads', 'patches', 'shadowed_patches', 'block_locks', 'footprints',
                      'survey_changes', 'class_rules', 'block_classes', 'block_files', 'block_doubts',
                      'findings', 'finding_places')
        THEN 'silva_loader' ELSE 'silva_analyst' END)
    FROM own WHERE schema = 'silva' AND kind <> 'v' AND name NOT IN ('alembic_version', 'history', 'client_surveys', 'fia_species')
    UNION ALL
    SELECT objid, format('GRANT USAGE ON SEQUENCE %s TO silva_analyst', objid::regclass)
    FROM own JOIN pg_depend ON (refclassid, refobjid, classid) = ('pg_class'::regclass, relation, refclassid)
    JOIN pg_sequence ON seqrelid = objid
    UNION ALL
    -- Other routines run with their caller's rights, and so need no rule of their own. A view calls a
    -- function with its reader's rights, who still cannot call it by name without USAGE on silva.
    SELECT oid, format('REVOKE ALL ON ROUTINE %1$s FROM PUBLIC; GRANT EXECUTE ON ROUTINE %1$s TO %2$s',
        oid::regprocedure, CASE WHEN proname IN ('_stale_runs', '_shown_surveys', '_shows_map') THEN 'PUBLIC'
                                WHEN proname IN ('_map_view', '_touch', '_keep_outline', 'register_rasters', '_pdal_views')
                                THEN 'silva_analyst, silva_contributor' ELSE 'silva_loader' END)
    FROM pg_proc WHERE pronamespace = 'silva'::regnamespace AND prosecdef
     AND silva._installed()->'objects' ? ('ROUTINE ' || (pg_identify_object(tableoid, oid, 0)).identity)
$$;
COMMENT ON FUNCTION silva._usual_grants IS 'What each of our objects is granted when it is new.';

CREATE OR REPLACE PROCEDURE silva._grant_contributors(objects oid[]) LANGUAGE plpgsql AS $$
DECLARE
    statement text;
BEGIN
    FOR statement IN
        SELECT format('GRANT %s ON %s TO silva_contributor', privilege, relation)
        FROM silva._own_relations(), unnest('{SELECT, INSERT, UPDATE, DELETE}'::text[]) privilege
        WHERE schema = 'silva' AND (relation = ANY (objects)) IS NOT false
          AND has_table_privilege('silva_analyst', relation, privilege)
          AND (privilege = 'SELECT' OR owner_key IS NOT NULL)
    LOOP
        EXECUTE statement;
    END LOOP;
END $$;
COMMENT ON PROCEDURE silva._grant_contributors IS
'Lets contributors do with these tables, or with all, what analysts may; but write only rows that have an owner.';

CREATE OR REPLACE PROCEDURE silva._grant_new(objects oid[]) LANGUAGE plpgsql AS $$
DECLARE
    statement text;
BEGIN
    FOR statement IN
        SELECT usual.statement FROM silva._usual_grants() usual WHERE (object = ANY (objects)) IS NOT false
        UNION ALL
        SELECT DISTINCT format('GRANT USAGE ON SCHEMA %s TO silva_reader, silva_client', extnamespace::regnamespace)
        FROM pg_extension WHERE extname ~ '^(postgis|pointcloud)' AND objects IS NULL
    LOOP
        EXECUTE statement;
    END LOOP;
    IF objects IS NULL THEN
        GRANT USAGE ON SCHEMA silva_bi, silva_maps TO PUBLIC, silva_reader, silva_client;
        GRANT USAGE ON SCHEMA silva TO silva_analyst, silva_contributor;
        GRANT SELECT ON pointcloud_formats TO silva_analyst, silva_contributor;
    END IF;
    CALL silva._grant_contributors(objects);
END $$;
COMMENT ON PROCEDURE silva._grant_new IS 'Gives these objects their usual grants; NULL is all, and the schemas.';

CREATE OR REPLACE PROCEDURE silva._update_first_grants() LANGUAGE plpgsql AS $$
DECLARE
    statement text;
BEGIN
    -- This opened users' own tables too.
    ALTER DEFAULT PRIVILEGES IN SCHEMA silva_maps REVOKE SELECT ON TABLES FROM silva_reader;
    CALL silva._grant_contributors(NULL);
    FOR statement IN
        SELECT format('GRANT USAGE ON SCHEMA %I TO %s', nspname, grantee)
        FROM pg_namespace, LATERAL (VALUES
            ('silva_analyst', 'silva_contributor', nspname = 'silva'),
            ('silva_reader', 'silva_client', nspname IN ('silva_bi', 'silva_maps')
             OR oid IN (SELECT extnamespace FROM pg_extension WHERE extname ~ '^(postgis|pointcloud)')),
            -- Not if that would open a user's function or table there to all.
            ('silva_reader', 'PUBLIC',
             nspname IN ('silva_bi', 'silva_maps') AND oid NOT IN (
                SELECT pronamespace FROM pg_proc
                UNION ALL SELECT relnamespace FROM pg_class, aclexplode(relacl) WHERE grantee = 0))
        ) heirs (holder, grantee, applies)
        WHERE applies AND has_schema_privilege(holder, oid, 'USAGE')
        UNION ALL
        SELECT 'GRANT EXECUTE ON FUNCTION silva._stale_runs TO PUBLIC'
        WHERE has_function_privilege('silva_reader', 'silva._stale_runs'::regproc, 'EXECUTE')
        UNION ALL
        SELECT 'GRANT EXECUTE ON FUNCTION silva._map_view TO silva_contributor'
        WHERE has_function_privilege('silva_analyst', 'silva._map_view'::regproc, 'EXECUTE')
        UNION ALL
        SELECT 'GRANT SELECT ON pointcloud_formats TO silva_contributor'
    LOOP
        EXECUTE statement;
    END LOOP;
END $$;
COMMENT ON PROCEDURE silva._update_first_grants IS
'Once, for a database from before there were owners: gives the newer roles what the older ones still have.';
