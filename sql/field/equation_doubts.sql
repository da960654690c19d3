CREATE OR REPLACE VIEW silva.campaign_biomes AS
SELECT campaign_id, name AS campaign, ST_X(place) AS lon, ST_Y(place) AS lat,
       coalesce(biome, CASE WHEN abs(ST_Y(place)) < 25 THEN 'tropical' WHEN ST_Y(place) > 57 THEN 'boreal'
                            ELSE 'temperate' END) AS biome
FROM silva.campaigns c LEFT JOIN LATERAL (
    SELECT CASE WHEN ST_SRID(geom) <> 0 THEN ST_Transform(ST_Centroid(geom), 4326) END AS place
    FROM ((SELECT geom FROM silva.plots WHERE campaign_id = c.campaign_id ORDER BY plot_id LIMIT 1)
          UNION ALL (SELECT coalesce(geom, crown) FROM silva.field_trees WHERE campaign_id = c.campaign_id
                     ORDER BY tree_no LIMIT 1)) located LIMIT 1
) first_plot ON true;
COMMENT ON VIEW silva.campaign_biomes IS 'Where each campaign lies, and the biome that its roots are estimated for.';
CALL silva._describe('silva.campaign_biomes',
    'campaign', 'The campaign''s name.',
    'lon', 'The longitude of its first plot; NULL in local coordinates.',
    'lat', 'That plot''s latitude.',
    'biome', 'As set. Else tropical within 25 degrees of the equator, boreal north of 57, and temperate.');
CALL silva._inherit_comments('silva.campaign_biomes', 'silva.campaigns');

CREATE OR REPLACE FUNCTION silva.root_biomass(agb_mg_ha float8, biome text DEFAULT 'temperate')
RETURNS float8 IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN agb_mg_ha >= 0 THEN agb_mg_ha ^ 0.8836 * exp(
    -1.0587 + CASE biome WHEN 'tropical' THEN 0 WHEN 'temperate' THEN 0.2840 WHEN 'boreal' THEN 0.1874 END::float8) END;
COMMENT ON FUNCTION silva.root_biomass IS
'A stand''s root biomass in Mg/ha (Cairns et al. 1997). The biome is tropical, temperate or boreal: see silva.campaign_biomes.';

CREATE OR REPLACE FUNCTION silva._tree_amounts(campaign integer)
RETURNS TABLE (tree_no integer, target text, stems_ha float8, amount float8, source text, is_outside boolean)
STABLE SET enable_nestloop = off SET jit = off
BEGIN ATOMIC
    SELECT tree_no, target, coalesce(m.stems_ha, 1), coalesce(m.stems_ha, 1) * amount, source, is_outside
    FROM silva.field_trees t JOIN silva._tree_values(campaign) v USING (tree_no)
    LEFT JOIN silva._plot_trees(campaign) m USING (tree_no)
    LEFT JOIN silva.plots p ON (p.campaign_id, p.plot_id) = (campaign, m.plot_id), LATERAL (VALUES
        ('agb_mg_ha', v.agb_kg, agb_source, outside_range, p.agb_mg_ha * 1000),
        ('volume_m3_ha', volume_m3, volume_source, volume_outside, silva._given(p.attributes, 'volume_m3_ha'))
    ) own (target, amount, source, is_outside, of_plot)
    WHERE t.campaign_id = campaign AND alive AND amount IS NOT NULL AND of_plot IS NULL
      AND (m.plot_id IS NOT NULL OR NOT EXISTS (SELECT FROM silva.plots WHERE campaign_id = campaign))
    UNION ALL
    SELECT NULL, target, NULL, amount, 'given', false FROM silva.plots, LATERAL (VALUES
        ('agb_mg_ha', agb_mg_ha * 1000), ('volume_m3_ha', silva._given(attributes, 'volume_m3_ha'))) own (target, amount)
    WHERE campaign_id = campaign AND amount IS NOT NULL;
END;
COMMENT ON FUNCTION silva._tree_amounts IS
'The kg and m3 that each living tree adds to the plots'' values, and those that plots give themselves.';

CREATE OR REPLACE FUNCTION silva._equation_errors(campaign integer)
RETURNS TABLE (target text, relative_se float8) STABLE SET enable_nestloop = off SET jit = off
BEGIN ATOMIC
    WITH amounts AS MATERIALIZED (
        SELECT * FROM silva._tree_amounts(campaign)
        WHERE EXISTS (SELECT FROM silva._species_equations(campaign)
                      WHERE num_nonnulls((mass).covariance, (stem).covariance) > 0)
    ), trees AS MATERIALIZED (
        SELECT a.target, amount, e, dbh_cm, height_m, crown_diameter_m, coalesce(wood_density_g_cm3, density) AS density
        FROM amounts a JOIN silva.field_trees t USING (tree_no)
        JOIN silva._species_equations(campaign) ON listed = coalesce(species, ''), LATERAL (
            SELECT CASE WHEN a.target = 'agb_mg_ha' THEN mass WHEN source = 'equation' THEN stem ELSE fallback END,
                   CASE WHEN a.target = 'agb_mg_ha' THEN mass_density ELSE stem_density END) used (e, density)
        WHERE campaign_id = campaign AND source <> 'given'
    ), slopes AS MATERIALIZED (
        -- How the total moves with each coefficient: the delta method, by a small step.
        SELECT target, e, i, sum(amount * (
                   silva._evaluate(moved, dbh_cm, height_m, crown_diameter_m, density)
                   / silva._evaluate(e, dbh_cm, height_m, crown_diameter_m, density) - 1) / step) AS slope
        FROM trees JOIN (
            SELECT e, i, step, jsonb_populate_record(e, jsonb_build_object(
                       'coefficients', k[:i - 1] || (k[i] + step) || k[i + 1:])) AS moved
            FROM (SELECT DISTINCT e, (e).coefficients AS k FROM trees) used, generate_subscripts(k, 1) i,
                 LATERAL (SELECT 1e-3 * sqrt(silva._positive((e).covariance[i][i])) AS step) small OFFSET 0
        ) steps USING (e) GROUP BY target, e, i
    )
    SELECT target, sqrt(greatest(sum(one.slope * (e).covariance[one.i][other.i] * other.slope), 0))
                   / (SELECT sum(amount) FROM amounts a WHERE a.target = one.target)
    FROM slopes one JOIN slopes other USING (target, e)
    GROUP BY one.target HAVING every((e).covariance IS NOT NULL);
END;
COMMENT ON FUNCTION silva._equation_errors IS
'The error that the equations'' coefficients give a total, as a share of it. No row unless each equation used has a covariance.';

CREATE OR REPLACE FUNCTION silva._equation_doubts(campaign integer)
RETURNS TABLE (target text, note text, code text, name text) STABLE SET enable_nestloop = off SET jit = off
BEGIN ATOMIC
    WITH shares AS MATERIALIZED (
        SELECT target, bool_or(source IN ('allometry', 'equation')) AS is_used,
               sum(amount) FILTER (WHERE source = 'form factor') / nullif(sum(amount), 0) AS rough,
               sum(amount) FILTER (WHERE is_outside) / nullif(sum(amount), 0) AS outside
        FROM silva._tree_amounts(campaign) GROUP BY target
    ), used AS MATERIALIZED (
        SELECT DISTINCT target, split_part((e).name, ':', 1) AS name, (e).region
        FROM silva._species_equations(campaign),
             LATERAL (VALUES ('agb_mg_ha', mass), ('volume_m3_ha', stem)) own (target, e)
        WHERE (e).name IS NOT NULL
    ), notes (target, note, code, name) AS (
        SELECT target, format('%s is used outside its region, %s', name, region), 'equation_region', name
        FROM used JOIN shares USING (target) JOIN silva.allometry_regions USING (region), silva.campaign_biomes
        WHERE is_used AND campaign_id = _equation_doubts.campaign AND NOT ST_Intersects(geom, ST_Point(lon, lat, 4326))
        UNION
        SELECT target, format('%s is used beyond its valid range for %s%% of the plots'' %s', name,
                              round(100 * outside), CASE target WHEN 'agb_mg_ha' THEN 'biomass' ELSE 'volume' END),
               'equation_range', name
        FROM used JOIN shares USING (target) WHERE outside >= 0.1
        UNION
        SELECT target, CASE WHEN rough > 0.995 THEN '' ELSE round(100 * rough) || '% of the ' END
                       || 'volume is by a form factor, not by an equation for the species', 'form_factor', NULL
        FROM shares WHERE rough >= 0.01
    )
    SELECT * FROM notes
    UNION ALL
    SELECT CASE target WHEN 'agb_mg_ha' THEN 'dead_wood_mg_ha' ELSE 'merchantable_m3_ha' END, note, code, name
    FROM notes WHERE target = 'volume_m3_ha' OR code = 'equation_region'
    ORDER BY 1, 2;
END;
COMMENT ON FUNCTION silva._equation_doubts IS 'The doubts about a campaign''s equations that belong beside its estimates.';
