-- A barrier costs every reader the spatial indexes, so the views get one only with the first client.
-- Until then silva_client has no grant, and so it sees nothing in the server's other databases.

CREATE OR REPLACE FUNCTION silva._shown_surveys(asker name) RETURNS text[]
LANGUAGE sql STABLE SECURITY DEFINER PARALLEL SAFE AS $$
    -- The login comes first, so that SET ROLE is no way out.
    SELECT ARRAY(SELECT name FROM silva.client_surveys JOIN silva.surveys USING (survey_id)
                 JOIN pg_roles ON rolname = client WHERE pg_has_role(who, oid, 'MEMBER'))
    FROM unnest(ARRAY[session_user, asker]) who
    WHERE pg_has_role(who, 'silva_client', 'MEMBER') AND NOT pg_has_role(who, 'silva_reader', 'MEMBER')
    LIMIT 1
$$;
COMMENT ON FUNCTION silva._shown_surveys IS 'The surveys that a client sees; NULL for anyone else, who sees all.';

CREATE OR REPLACE FUNCTION silva._shows_map(asker name, marker text) RETURNS boolean
LANGUAGE sql STABLE SECURITY DEFINER PARALLEL SAFE AS $$
    SELECT shown IS NULL OR EXISTS (
        SELECT FROM silva.runs JOIN silva.surveys USING (survey_id)
        WHERE silva._map_marker(survey_id, product, label) = marker AND finished_at IS NOT NULL
          AND shown @> ARRAY[name, coalesce(parameters->>'earlier', name)])
    FROM silva._shown_surveys(asker) shown
$$;
COMMENT ON FUNCTION silva._shows_map IS 'Whether a role sees the surveys of a raster in silva_maps.';

CREATE OR REPLACE FUNCTION silva._is_limited(view regclass) RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT (SELECT relrowsecurity FROM pg_class WHERE oid = view) OR EXISTS (
        SELECT FROM pg_rewrite JOIN pg_depend ON (classid, objid) = (pg_rewrite.tableoid, oid)
        WHERE ev_class = view AND (refclassid, refobjid) = ('pg_proc'::regclass, 'silva._shown_surveys'::regproc))
$$;
COMMENT ON FUNCTION silva._is_limited IS 'Whether a view shows a client only its own surveys.';

CREATE OR REPLACE PROCEDURE silva._limit_view(view regclass, is_new boolean)
LANGUAGE plpgsql SET client_min_messages = warning AS $limit$
DECLARE
    shown constant text := '(SELECT silva._shown_surveys(current_user))::text[]';
    own pg_class := (SELECT pg_class FROM pg_class WHERE oid = view);
    is_shown text := (
        SELECT string_agg(format('%I = ANY (%s)', attname, shown), ' AND ' ORDER BY attnum) FROM pg_attribute
        WHERE attrelid = view AND attname IN ('survey', 'earlier_survey', 'later_survey'));
BEGIN
    IF own.relnamespace = 'silva_maps'::regnamespace THEN
        is_shown := format('(SELECT silva._shows_map(current_user, %L))',
                           (SELECT marker FROM silva._map_relations() WHERE relation = view));
    END IF;
    IF own.relkind = 'r' AND NOT own.relrowsecurity THEN
        -- The second policy leaves a reader the spatial index.
        EXECUTE format('DROP POLICY IF EXISTS clients ON %1$s; DROP POLICY IF EXISTS readers ON %1$s;
                        CREATE POLICY clients ON %1$s FOR SELECT USING (%2$s);
                        CREATE POLICY readers ON %1$s FOR SELECT TO silva_reader USING (true);
                        ALTER TABLE %1$s ENABLE ROW LEVEL SECURITY', view, is_shown);
    ELSIF NOT silva._is_limited(view) THEN
        EXECUTE format('CREATE OR REPLACE VIEW %s %s AS SELECT * FROM (%s) whole WHERE %s IS NULL OR %s',
                       view, 'WITH (' || array_to_string(own.reloptions, ', ') || ')',
                       rtrim(pg_get_viewdef(view), ';'), shown, coalesce(is_shown, 'false'));
        EXECUTE format('ALTER VIEW %s SET (security_barrier = true)', view);
    END IF;
    IF is_new AND has_table_privilege('silva_reader', view, 'SELECT') THEN
        EXECUTE format('GRANT SELECT ON %s TO silva_client', view);
    END IF;
END $limit$;
COMMENT ON PROCEDURE silva._limit_view IS
'Has a view or a raster show a client only its own surveys, or nothing if it has no column that names one.';

CREATE OR REPLACE PROCEDURE silva.share_surveys(client text, surveys text[]) LANGUAGE plpgsql AS $$
DECLARE
    role oid := (SELECT oid FROM pg_roles WHERE rolname = client);
    ids integer[] := ARRAY(SELECT DISTINCT (silva._survey(name)).survey_id FROM unnest(surveys) name);
    views regclass[] := ARRAY(SELECT relation FROM silva._own_relations()
                              WHERE schema <> 'silva' AND NOT silva._is_limited(relation));
    view regclass;
BEGIN
    IF NOT has_table_privilege('silva.client_surveys', 'INSERT') THEN
        RAISE insufficient_privilege USING MESSAGE = 'only a superuser may share surveys';
    ELSIF ids <> '{}' AND (
        pg_has_role(role, 'silva_client', 'MEMBER') AND NOT pg_has_role(role, 'silva_reader', 'MEMBER')
    ) IS NOT true THEN
        PERFORM silva._refuse(format('%s is not a client, and so cannot be limited', quote_nullable(client)),
                              'It must be a role in silva_client, and not in silva_reader.');
    END IF;
    CALL silva._lock_all(views);
    FOREACH view IN ARRAY views LOOP
        CALL silva._limit_view(view, true);
    END LOOP;
    DELETE FROM silva.client_surveys shared WHERE shared.client = share_surveys.client AND survey_id <> ALL (ids);
    INSERT INTO silva.client_surveys SELECT share_surveys.client, unnest(ids) ON CONFLICT DO NOTHING;
END $$;
COMMENT ON PROCEDURE silva.share_surveys IS
'Sets the surveys that a member of silva_client, or a group of them, sees in silva_bi and silva_maps, in
place of those that it saw. Needs a superuser.';
