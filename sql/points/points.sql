CREATE OR REPLACE FUNCTION silva.points(
    survey text, area geometry DEFAULT NULL, all_points boolean DEFAULT false
) RETURNS TABLE (
    x float8, y float8, z float8, height float8, intensity integer, return_number integer,
    classification integer, number_of_returns integer, gps_time float8, source_id integer,
    scan_angle real, withheld boolean, overlap boolean
) LANGUAGE plpython3u STABLE AS $$
plpy.execute("SELECT silva._start()")
return GD["silvadb"]("points.rows.points", survey, area, all_points)
$$;
COMMENT ON FUNCTION silva.points IS
'The points of an area. z is the elevation, and height is above ground: NULL where no ground is
nearby. Noise and withheld points are left out unless all_points is true.';
