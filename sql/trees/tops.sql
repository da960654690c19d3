CREATE OR REPLACE VIEW silva_bi.tree_tops AS
SELECT id, run.survey, stand_id, tree.tree_id, height_m, crown_diameter_m, dbh_cm, dbh_cm_lower, dbh_cm_upper,
       agb_kg, agb_kg_lower, agb_kg_upper, run.stale OR modelled.stale IS TRUE AS stale, tree.geom AS top
FROM silva._tree_runs run
LEFT JOIN silva._per_tree_runs modelled
    ON modelled.trees_run_id = run.run_id AND modelled.product = 'tree_estimates'
JOIN silva.detected_trees tree ON tree.run_id = run.run_id
LEFT JOIN silva.tree_estimates estimate
    ON estimate.run_id = modelled.run_id AND estimate.tree_id = tree.tree_id
WHERE run.label = '';
COMMENT ON VIEW silva_bi.tree_tops IS 'The trees of silva_bi.trees for a map: a window on top goes by an index.';
CALL silva._describe('silva_bi.tree_tops', 'top', 'Its top in the survey''s CRS, or in local coordinates.');
CALL silva._inherit_comments('silva_bi.tree_tops', 'silva_bi.trees');
