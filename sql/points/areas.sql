CREATE OR REPLACE FUNCTION silva.circle(x float8, y float8, radius_m float8) RETURNS geometry
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    quarter integer;
BEGIN
    IF NOT radius_m BETWEEN 0.001 AND 100000 OR NOT abs(x) + abs(y) < 1e9 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('there is no circle of radius %s at (%s, %s)', radius_m, x, y),
            HINT = 'Give a centre in the survey''s CRS, and a radius from 0.001 to 100000 m.';
    END IF;
    -- Sides that sag by 0.09 mm, on a radius that gives the polygon the circle's area.
    quarter := greatest(ceil(pi() / 4 / acos(1 - 0.00009 / radius_m)), 8);
    RETURN ST_Translate(
        ST_Buffer(ST_Point(0, 0), radius_m * sqrt(pi() / 2 / quarter / sin(pi() / 2 / quarter)), quarter),
        x, y);
END $$;
COMMENT ON FUNCTION silva.circle IS
'A circular area, within 0.1 mm of a true circle. Its centre is in the CRS of the survey it is used on.';

CREATE OR REPLACE FUNCTION silva._area(area geometry, srid integer) RETURNS geometry
LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
    IF ST_IsEmpty(area) THEN
        RETURN ST_GeomFromText('MULTIPOLYGON EMPTY', srid);
    END IF;
    IF ST_Dimension(area) < 2 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('the area is a %s, which has no inside', GeometryType(area)),
            HINT = 'Give a polygon, such as silva.circle(x, y, radius_m) or ST_Buffer(...).';
    END IF;
    IF ST_SRID(area) <> 0 AND srid = 0 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('the area has SRID %s, but the survey is in local coordinates', ST_SRID(area)),
            HINT = 'Give the area in the survey''s own coordinates, with SRID 0.';
    END IF;
    area := ST_CollectionExtract(ST_Force2D(ST_CurveToLine(area, 0.0001, 1)), 3);
    IF ST_SRID(area) NOT IN (0, srid) THEN
        area := ST_Transform(area, srid);
    END IF;
    IF NOT ST_Perimeter(area) < 1e12 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'the area has a corner that is not finite in the survey''s CRS',
            HINT = 'Check its coordinates and its SRID.';
    END IF;
    -- Parts that overlap, and rings that cross themselves, mean all the ground that they enclose.
    IF NOT ST_IsValid(area, 0) THEN
        area := (SELECT ST_CollectionExtract(ST_Union(ST_MakeValid(geom)), 3) FROM ST_Dump(area));
    END IF;
    RETURN ST_SetSRID(area, srid);
END $$;
COMMENT ON FUNCTION silva._area IS 'An area argument as valid polygons in a survey''s CRS.';

CREATE OR REPLACE FUNCTION silva._wgs84(geom geometry) RETURNS geometry
IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN ST_SRID(geom) <> 0 THEN ST_Transform(geom, 4326) END;
COMMENT ON FUNCTION silva._wgs84 IS 'A geometry in WGS 84, or NULL if its coordinates are local.';

CREATE OR REPLACE FUNCTION silva._covered_parts(of_survey integer, area geometry)
RETURNS SETOF geometry LANGUAGE plpgsql STABLE AS $$ BEGIN
    IF area IS NULL THEN
        RETURN QUERY SELECT geom FROM silva.footprints WHERE survey_id = of_survey
                     ORDER BY block_x, block_y;
        RETURN;
    END IF;
    area := silva._area(area, (SELECT srid FROM silva.surveys WHERE survey_id = of_survey));
    RETURN QUERY
    SELECT CASE WHEN ST_Covers(geom, ST_Envelope(area)) OR ST_Covers(geom, area) THEN area
                ELSE ST_CollectionExtract(ST_Intersection(geom, area), 3) END
    FROM silva.footprints WHERE survey_id = of_survey AND geom && area ORDER BY block_x, block_y;
END $$;
COMMENT ON FUNCTION silva._covered_parts IS
'The parts of an area argument where a survey has data, in its CRS. They do not overlap.';
