COMMENT ON SCHEMA silva IS 'silvadb: points, field data, results, and the functions over them.';
COMMENT ON SCHEMA silva_bi IS 'silvadb: flat views of the current results, for BI tools.';
COMMENT ON SCHEMA silva_maps IS 'silvadb: a table per stored raster, and its overviews, for QGIS and GDAL.';

CREATE OR REPLACE FUNCTION silva._start() RETURNS void LANGUAGE plpython3u STABLE AS $$
# SD is emptied whenever a migration replaces this function, so open sessions pick up the new code.
if not SD:
    import json, os, re, sys
    from pathlib import Path
    recorded = json.loads(plpy.execute("SELECT silva._installed()->'paths' AS paths")[0]["paths"])
    # A standby, or a restored server, has a folder of its own, and may have another Python.
    names = [re.sub(r"-[\d.]+-", "-%d.%d-" % sys.version_info[:2], Path(path).name, 1) for path in recorded]
    places = Path("silvadb.runtime").read_text().splitlines() if os.path.exists("silvadb.runtime") else []
    for root in places + [os.path.dirname(path) for path in recorded[:1]]:
        paths = [os.path.realpath(Path(root, name).expanduser()) for name in names]
        if paths and all(map(os.path.isdir, paths)):
            break
    else:
        plpy.error("this server lacks silvadb's Python packages", sqlstate="22023",
                   hint="Run `silva db migrate` on it as a superuser. That works on a standby too.")
    if "numpy" in sys.modules and not os.path.exists(sys.modules["numpy"].__file__):
        plpy.error("an upgrade has moved this session's libraries", sqlstate="22023", hint="Connect again.")
    for name in [name for name in sys.modules if name.partition(".")[0] == "silvadb"]:
        del sys.modules[name]
    sys.path[:] = paths + [path for path in sys.path if path not in paths]
    # Each connection is one worker; threads inside it would only compete with the others.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from silvadb.sql.backend import Backend
    GD["silvadb"] = SD["started"] = Backend(plpy)
$$;
COMMENT ON FUNCTION silva._start IS 'Makes the silvadb package ready in this session.';

CREATE OR REPLACE FUNCTION silva._libraries() RETURNS text LANGUAGE plpython3u STABLE AS $$
plpy.execute("SELECT silva._start()")
return GD["silvadb"]("backend.libraries")
$$;
COMMENT ON FUNCTION silva._libraries IS 'The versions of the server''s Python and its libraries.';

CREATE OR REPLACE PROCEDURE silva._warm_for_tiles() LANGUAGE plpython3u AS $$
plpy.execute("SELECT silva._start()")
GD["silvadb"]("backend.warm")
$$;
COMMENT ON PROCEDURE silva._warm_for_tiles IS 'Makes the session ready to compute tiles.';

CREATE OR REPLACE FUNCTION silva.version() RETURNS text STABLE
RETURN concat(silva._installed()->>'version', '+', silva._installed()->>'fingerprint');
COMMENT ON FUNCTION silva.version IS 'The installed release, and the fingerprint of its code.';

CREATE OR REPLACE FUNCTION silva._refuse(message text, hint text) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RAISE invalid_parameter_value USING MESSAGE = message, HINT = hint;
END $$;
COMMENT ON FUNCTION silva._refuse IS 'Raises the error for a mistake that the user can mend.';

-- PL/Python adds a traceback to every error, and only a handler outside it can take that off.
CREATE OR REPLACE PROCEDURE silva._wrap_python(routine regprocedure) LANGUAGE plpgsql AS $wrap$
DECLARE
    own pg_proc := (SELECT pg_proc FROM pg_proc WHERE oid = routine);
    kind text := CASE own.prokind WHEN 'p' THEN 'PROCEDURE' ELSE 'FUNCTION' END;
    inner_name text := '_python_' || own.proname;
    signature text := format('(%s)', pg_get_function_arguments(routine)) || CASE WHEN kind = 'FUNCTION'
        THEN concat(' RETURNS ', pg_get_function_result(routine),
                    CASE WHEN own.provolatile <> 'v' THEN ' STABLE' END,
                    CASE WHEN own.proisstrict THEN ' STRICT' END,
                    CASE WHEN own.proretset THEN ' ROWS ' || own.prorows END) ELSE '' END;
    earlier regprocedure;
BEGIN
    FOR earlier IN SELECT oid FROM pg_proc WHERE pronamespace = own.pronamespace AND proname = inner_name
    LOOP
        EXECUTE format('DROP ROUTINE %s', earlier);
    END LOOP;
    EXECUTE format('CREATE %s silva.%I %s LANGUAGE plpython3u AS %L', kind, inner_name, signature, own.prosrc);
    EXECUTE format('COMMENT ON ROUTINE silva.%I IS %L', inner_name, format('The body of silva.%s.', own.proname));
    EXECUTE format('CREATE OR REPLACE %s silva.%I %s LANGUAGE plpgsql AS %L', kind, own.proname, signature, format(
        $$
        DECLARE
            _hint text;
        BEGIN
            %s silva.%I(%s);
        EXCEPTION WHEN data_exception OR insufficient_privilege OR read_only_sql_transaction
                    OR out_of_memory OR lock_not_available OR query_canceled THEN
            GET STACKED DIAGNOSTICS _hint = PG_EXCEPTION_HINT;
            IF _hint = '' THEN
                RAISE USING ERRCODE = SQLSTATE, MESSAGE = SQLERRM;
            END IF;
            RAISE USING ERRCODE = SQLSTATE, MESSAGE = SQLERRM, HINT = _hint;
        END $$,
        CASE WHEN kind = 'PROCEDURE' THEN 'CALL' WHEN own.proretset THEN 'RETURN QUERY SELECT * FROM'
             ELSE 'RETURN' END,
        inner_name, (SELECT string_agg('$' || i, ', ') FROM generate_series(1, own.pronargs) i)));
END $wrap$;
COMMENT ON PROCEDURE silva._wrap_python IS
'Moves a routine''s Python into one of its own, so that a user''s mistake shows without a traceback.';
