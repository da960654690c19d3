CREATE OR REPLACE FUNCTION silva._coded(code text, note text) RETURNS jsonb IMMUTABLE PARALLEL SAFE STRICT
RETURN (SELECT jsonb_agg(jsonb_build_object('code', code, 'text', clause)) FROM string_to_table(note, '; ') clause);
COMMENT ON FUNCTION silva._coded IS 'The clauses of a text, as notes that all have this code.';

CREATE OR REPLACE FUNCTION silva._notes(notes jsonb, note text) RETURNS jsonb IMMUTABLE PARALLEL SAFE
RETURN coalesce(notes, silva._coded('uncoded', note), '[]');
COMMENT ON FUNCTION silva._notes IS 'A row''s notes. An earlier release stored only their text.';
