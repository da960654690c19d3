CREATE OR REPLACE VIEW silva_bi.outlines AS
SELECT name AS survey, stand_id, outline
FROM silva.surveys
LEFT JOIN LATERAL (
    SELECT run_id FROM silva.runs
    WHERE survey_id = surveys.survey_id AND product = 'map' AND finished_at IS NOT NULL
    ORDER BY finished_at DESC, run_id DESC LIMIT 1) latest ON true
CROSS JOIN LATERAL (
    SELECT stand_id, geom FROM silva.map_stands WHERE run_id = latest.run_id AND geom IS NOT NULL
    UNION ALL
    SELECT 'all', geom FROM silva.outline_parts WHERE survey_id = surveys.survey_id AND EXISTS (
        SELECT FROM silva.map_stands stand
        WHERE (run_id, stand_id) = (latest.run_id, 'all') AND stand.geom IS NULL)
    UNION ALL
    SELECT NULL, geom FROM silva.footprints WHERE survey_id = surveys.survey_id
) shapes (stand_id, outline);
COMMENT ON VIEW silva_bi.outlines IS
'One row per stand, and per block of surveyed ground, in the survey''s own coordinates.';
CALL silva._describe('silva_bi.outlines',
    'survey', 'The survey''s name.',
    'stand_id', 'The stand, or NULL for surveyed ground. Without stands, `all` has a row for each part of the survey.',
    'outline', 'Its polygon in the survey''s CRS, or in local coordinates.');
