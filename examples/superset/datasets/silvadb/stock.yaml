table_name: stock
main_dttm_col: null
currency_code_column: null
description: null
default_endpoint: null
offset: 0
cache_timeout: null
catalog: silvadb
schema: silva_bi
sql: null
params: null
template_params: null
filter_select_enabled: true
fetch_values_predicate: null
extra: null
normalize_columns: false
always_filter_main_dttm: false
folders: null
uuid: ef9a8e63-db7f-4c9a-b10a-22d68ccceb76
metrics:
- metric_name: stems_total
  verbose_name: Stems
  metric_type: null
  expression: SUM(stems_ha * area_ha)
  description: null
  d3format: ',.0f'
  currency: null
  extra: null
  warning_text: null
columns:
- column_name: area_ha
  verbose_name: ha
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: The stand's area that has an estimate. Multiply by it for totals.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: species
  verbose_name: Species
  is_dttm: false
  is_active: true
  type: TEXT
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: As in the tree sheet; `unknown` for trees without one.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: dbh_class_cm
  verbose_name: DBH class, cm
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: The middle of the diameter class.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: stems_ha
  verbose_name: Stems/ha
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: Living stems per hectare.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: stand_id
  verbose_name: Stand
  is_dttm: false
  is_active: true
  type: TEXT
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: The stand; `all` without any.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: survey
  verbose_name: null
  is_dttm: false
  is_active: true
  type: TEXT
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: The survey's name.
  python_date_format: null
  datetime_format: null
  extra: null
version: 1.0.0
database_uuid: b3686a96-7da0-4fd4-b86e-bff2f32a7eac
