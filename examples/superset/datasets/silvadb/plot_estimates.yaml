table_name: plot_estimates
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
uuid: fcaecbe4-3046-40e5-8046-3c6f85f72133
metrics: []
columns:
- column_name: observed
  verbose_name: null
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: The field value; NULL if it was not measured.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: predicted_cv
  verbose_name: null
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: By a model fitted without it and its group.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: plot_id
  verbose_name: null
  is_dttm: false
  is_active: true
  type: TEXT
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: The plot's id in its campaign.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: target
  verbose_name: Target
  is_dttm: false
  is_active: true
  type: TEXT
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: What is estimated, such as agb_mg_ha.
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
