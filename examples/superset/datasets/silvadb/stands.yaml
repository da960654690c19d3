table_name: stands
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
uuid: b4479c0d-7799-4062-b470-7989a227ef10
metrics:
- metric_name: volume_mean
  verbose_name: "Volume, m\xB3/ha"
  metric_type: null
  expression: SUM(volume_m3) / NULLIF(SUM(area_ha) FILTER (WHERE volume_m3 IS NOT
    NULL), 0)
  description: null
  d3format: ',.0f'
  currency: null
  extra: null
  warning_text: null
- metric_name: stale_stands
  verbose_name: Stale stands
  metric_type: null
  expression: COUNT(*) FILTER (WHERE stale)
  description: null
  d3format: ',d'
  currency: null
  extra: null
  warning_text: null
- metric_name: volume_total
  verbose_name: "Volume, m\xB3"
  metric_type: null
  expression: SUM(volume_m3)
  description: null
  d3format: ',.0f'
  currency: null
  extra: null
  warning_text: null
- metric_name: carbon_total
  verbose_name: Carbon, t
  metric_type: null
  expression: SUM(carbon_mg)
  description: null
  d3format: ',.0f'
  currency: null
  extra: null
  warning_text: null
- metric_name: area_total
  verbose_name: Area, ha
  metric_type: null
  expression: SUM(area_ha)
  description: null
  d3format: ',.1f'
  currency: null
  extra: null
  warning_text: null
columns:
- column_name: top_height_m
  verbose_name: Top height, m
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: The mean height of the 100 thickest stems a hectare, on the stocked
    ground.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: carbon_mg
  verbose_name: Carbon, t
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: 'Tonnes of carbon on area_ha: agb_mg x the campaign''s carbon fraction
    (0.47).'
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: area_ha
  verbose_name: ha
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: The stand's area that has an estimate. Means and totals refer to it.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: qmd_cm
  verbose_name: QMD, cm
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: Their quadratic mean diameter, from the stand's stems and basal area.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: stale
  verbose_name: null
  is_dttm: false
  is_active: true
  type: BOOLEAN
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: Whether something it was computed from has changed since. `silva refresh`
    recomputes it.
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
  description: Living stems per hectare, of the sizes that the plots count.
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
  description: The stand; `all` for a survey without any.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: note
  verbose_name: Note
  is_dttm: false
  is_active: true
  type: TEXT
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: What to know before using its figures.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: basal_area_m2_ha
  verbose_name: "Basal area, m\xB2/ha"
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: Their basal area.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: volume_m3_ha
  verbose_name: "Volume, m\xB3/ha"
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: Their stem volume.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: volume_m3_ha_se
  verbose_name: "\xB1 SE"
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: Its standard error.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: volume_m3
  verbose_name: null
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: Stem volume on area_ha.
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
