slice_name: Stands
description: null
certified_by: null
certification_details: null
viz_type: table
params:
  datasource: 27__table
  viz_type: table
  adhoc_filters: []
  query_mode: raw
  all_columns:
  - stand_id
  - area_ha
  - volume_m3_ha
  - volume_m3_ha_se
  - stems_ha
  - basal_area_m2_ha
  - qmd_cm
  - top_height_m
  - carbon_mg
  - note
  order_by_cols:
  - '["stand_id", true]'
  row_limit: 50000
  show_cell_bars: false
  column_config:
    volume_m3_ha:
      d3NumberFormat: ',.0f'
    volume_m3_ha_se:
      d3NumberFormat: ',.0f'
    stems_ha:
      d3NumberFormat: ',.0f'
    carbon_mg:
      d3NumberFormat: ',.0f'
    area_ha:
      d3NumberFormat: ',.1f'
    basal_area_m2_ha:
      d3NumberFormat: ',.1f'
    qmd_cm:
      d3NumberFormat: ',.1f'
    top_height_m:
      d3NumberFormat: ',.1f'
    note:
      truncateLongCells: true
      columnWidth: 300
query_context: null
cache_timeout: null
uuid: 0a2040f6-7679-411e-8097-ed3192aedf98
version: 1.0.0
dataset_uuid: b4479c0d-7799-4062-b470-7989a227ef10
