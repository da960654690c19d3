-- PDAL's reader takes the point format from a column's type, so each format of a survey needs a view.
CREATE OR REPLACE FUNCTION silva._pdal_views(of_survey integer) RETURNS SETOF text
LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
    pcid integer;
    view text;
BEGIN
    PERFORM pg_advisory_xact_lock(hashtextextended('silva:pdal:' || of_survey, 0));
    FOR pcid IN SELECT DISTINCT PC_PCId(pa) FROM silva.patches WHERE survey_id = of_survey ORDER BY 1 LOOP
        view := format('_points_%s_%s', of_survey, pcid);
        IF to_regclass('silva.' || view) IS NULL THEN
            EXECUTE format($view$
                CREATE VIEW silva.%1$s AS SELECT envelope, pa::pcpatch(%3$s) FROM silva.patches
                WHERE survey_id = %2$s AND PC_PCId(pa) = %3$s
                  AND (SELECT has_table_privilege('silva.patches', 'SELECT'));
                COMMENT ON VIEW silva.%1$s IS 'Survey %2$s: its points of format %3$s, for PDAL.'
            $view$, view, of_survey, pcid);
        END IF;
        IF NOT has_table_privilege('public', 'silva.' || view, 'SELECT') THEN
            EXECUTE format('GRANT SELECT ON silva.%s TO PUBLIC', view);
        END IF;
        RETURN NEXT view;
    END LOOP;
END $$;
COMMENT ON FUNCTION silva._pdal_views IS
'A view for each point format of a survey, made if new. It shows rows to those who may read silva.patches.';

CREATE OR REPLACE FUNCTION silva._drop_pdal_views() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
    view regclass;
BEGIN
    FOR view IN SELECT oid FROM pg_class WHERE relnamespace = 'silva'::regnamespace AND relkind = 'v'
                AND relname ~ format('^_points_%s_\d+$', OLD.survey_id)
    LOOP
        BEGIN
            EXECUTE format('DROP VIEW %s', view);
        EXCEPTION WHEN dependent_objects_still_exist THEN
            RAISE WARNING '% is now empty, and is kept because other objects depend on it', view;
        END;
    END LOOP;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION silva._drop_pdal_views IS 'Removes PDAL''s views of a dropped survey.';

CREATE OR REPLACE TRIGGER drop_pdal_views AFTER DELETE ON silva.surveys
FOR EACH ROW EXECUTE FUNCTION silva._drop_pdal_views();

CREATE OR REPLACE FUNCTION silva.pdal_pipeline(survey text, area geometry DEFAULT NULL, connection text DEFAULT NULL)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    own silva.surveys := silva._survey(survey);
    shape geometry := silva._area(area, own.srid);
    stages jsonb;
BEGIN
    SELECT jsonb_agg(jsonb_strip_nulls(jsonb_build_object(
        'type', 'readers.pgpointcloud', 'schema', 'silva', 'table', view, 'column', 'pa',
        'connection', coalesce(connection, format('dbname=''%s'' user=''%s''', VARIADIC ARRAY(
            SELECT regexp_replace(unnest(ARRAY[current_database(), session_user]), '([\\''])', '\\\1', 'g')))),
        'where', CASE WHEN shape IS NOT NULL THEN format('envelope && ST_MakeEnvelope(%s, %s, %s, %s, %s)',
                     ST_XMin(shape), ST_YMin(shape), ST_XMax(shape), ST_YMax(shape), own.srid) END,
        -- PDAL would take any SRID for an EPSG code.
        'override_srs', coalesce(
            (SELECT CASE auth_name WHEN 'EPSG' THEN 'EPSG:' || auth_srid ELSE srtext END
             FROM spatial_ref_sys WHERE srid = own.srid),
            'LOCAL_CS["Local coordinates",LOCAL_DATUM["Unknown",32767],UNIT["metre",1],'
            'AXIS["Easting",EAST],AXIS["Northing",NORTH]]'))))
    INTO stages FROM silva._pdal_views(own.survey_id) view;
    IF stages IS NULL THEN
        PERFORM silva._refuse(format('survey %s holds no points', survey), 'Load some first.');
    END IF;
    stages := stages || '{"type": "filters.merge"}';
    IF shape IS NOT NULL THEN
        stages := stages || jsonb_build_object('type', 'filters.crop', 'polygon', ST_AsText(shape));
    END IF;
    -- PDAL scales only X, Y and Z. A height is stored as millimetres above -2 m, and the ferry widens its type.
    RETURN stages || '{"type": "filters.ferry", "dimensions": "=>HeightAboveGround"}'
                  || '{"type": "filters.assign", "value": [
                           "HeightAboveGround = HeightAboveGround / 1000 - 2",
                           "HeightAboveGround = nan() WHERE HeightAboveGround < -2000000"]}';
END $$;
COMMENT ON FUNCTION silva.pdal_pipeline IS
'A PDAL pipeline that reads the survey, or an area of it, with its CRS and with heights in metres.
connection is a libpq string; by default it names this database and login, and no host.';
