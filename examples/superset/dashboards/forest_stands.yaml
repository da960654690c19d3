dashboard_title: Forest stands
description: null
css: null
slug: forest-stands
certified_by: null
certification_details: null
published: true
uuid: 57c1eec1-6d27-431c-a09d-169ef9786aa5
position:
  DASHBOARD_VERSION_KEY: v2
  ROOT_ID:
    type: ROOT
    id: ROOT_ID
    children:
    - GRID_ID
  GRID_ID:
    type: GRID
    id: GRID_ID
    children:
    - ROW-0
    - ROW-1
    - ROW-2
    - ROW-3
    parents:
    - ROOT_ID
  HEADER_ID:
    id: HEADER_ID
    type: HEADER
    meta:
      text: Forest stands
  ROW-0:
    type: ROW
    id: ROW-0
    children:
    - CHART-0-0
    - CHART-0-1
    - CHART-0-2
    - CHART-0-3
    parents:
    - ROOT_ID
    - GRID_ID
    meta:
      background: BACKGROUND_TRANSPARENT
  CHART-0-0:
    type: CHART
    id: CHART-0-0
    children: []
    parents:
    - ROOT_ID
    - GRID_ID
    - ROW-0
    meta:
      chartId: 3
      sliceName: Area, ha
      width: 3
      height: 14
      uuid: 8e51b6bd-077b-4634-a74c-9d6de440a65a
  CHART-0-1:
    type: CHART
    id: CHART-0-1
    children: []
    parents:
    - ROOT_ID
    - GRID_ID
    - ROW-0
    meta:
      chartId: 4
      sliceName: "Volume, m\xB3"
      width: 3
      height: 14
      uuid: 00408184-3d44-4ebf-8bf2-92c20439f81b
  CHART-0-2:
    type: CHART
    id: CHART-0-2
    children: []
    parents:
    - ROOT_ID
    - GRID_ID
    - ROW-0
    meta:
      chartId: 5
      sliceName: Carbon, t
      width: 3
      height: 14
      uuid: 8d922c9a-2560-49f1-8a46-a279ef11ab79
  CHART-0-3:
    type: CHART
    id: CHART-0-3
    children: []
    parents:
    - ROOT_ID
    - GRID_ID
    - ROW-0
    meta:
      chartId: 6
      sliceName: Stale stands
      width: 3
      height: 14
      uuid: b4d037fa-7362-42cb-9ce6-89dc4b143c20
  ROW-1:
    type: ROW
    id: ROW-1
    children:
    - CHART-1-0
    - CHART-1-1
    - CHART-1-2
    parents:
    - ROOT_ID
    - GRID_ID
    meta:
      background: BACKGROUND_TRANSPARENT
  CHART-1-0:
    type: CHART
    id: CHART-1-0
    children: []
    parents:
    - ROOT_ID
    - GRID_ID
    - ROW-1
    meta:
      chartId: 7
      sliceName: "Volume by stand, m\xB3/ha"
      width: 4
      height: 48
      uuid: 5b3a0655-b87b-4651-b6bd-ffecef3d8f8c
  CHART-1-1:
    type: CHART
    id: CHART-1-1
    children: []
    parents:
    - ROOT_ID
    - GRID_ID
    - ROW-1
    meta:
      chartId: 8
      sliceName: Stems by diameter and species
      width: 4
      height: 48
      uuid: e2a1e52f-322d-46b9-9d03-63d25127e5c3
  CHART-1-2:
    type: CHART
    id: CHART-1-2
    children: []
    parents:
    - ROOT_ID
    - GRID_ID
    - ROW-1
    meta:
      chartId: 2
      sliceName: Plots, cross-validated
      width: 4
      height: 48
      uuid: cdcd7513-c441-48e1-9c6f-0760edc74a10
  ROW-2:
    type: ROW
    id: ROW-2
    children:
    - CHART-2-0
    parents:
    - ROOT_ID
    - GRID_ID
    meta:
      background: BACKGROUND_TRANSPARENT
  CHART-2-0:
    type: CHART
    id: CHART-2-0
    children: []
    parents:
    - ROOT_ID
    - GRID_ID
    - ROW-2
    meta:
      chartId: 9
      sliceName: Stands
      width: 12
      height: 44
      uuid: 0a2040f6-7679-411e-8097-ed3192aedf98
  ROW-3:
    type: ROW
    id: ROW-3
    children:
    - CHART-3-0
    parents:
    - ROOT_ID
    - GRID_ID
    meta:
      background: BACKGROUND_TRANSPARENT
  CHART-3-0:
    type: CHART
    id: CHART-3-0
    children: []
    parents:
    - ROOT_ID
    - GRID_ID
    - ROW-3
    meta:
      chartId: 1
      sliceName: The whole estate
      width: 12
      height: 50
      uuid: 4a0a25a5-9056-4c83-82dc-9b7163f34d2b
metadata:
  native_filter_configuration:
  - id: NATIVE_FILTER-survey
    name: Survey
    filterType: filter_select
    type: NATIVE_FILTER
    targets:
    - column:
        name: survey
      datasetUuid: b4479c0d-7799-4062-b470-7989a227ef10
    controlValues:
      multiSelect: false
      enableEmptyFilter: true
      defaultToFirstItem: true
    defaultDataMask:
      extraFormData: {}
      filterState: {}
      ownState: {}
    cascadeParentIds: []
    scope:
      rootPath:
      - ROOT_ID
      excluded: []
    requiredFirst: true
  - id: NATIVE_FILTER-stand_id
    name: Stands
    filterType: filter_select
    type: NATIVE_FILTER
    targets:
    - column:
        name: stand_id
      datasetUuid: b4479c0d-7799-4062-b470-7989a227ef10
    controlValues:
      multiSelect: true
      enableEmptyFilter: false
    defaultDataMask:
      extraFormData: {}
      filterState: {}
      ownState: {}
    cascadeParentIds:
    - NATIVE_FILTER-survey
    scope:
      rootPath:
      - ROOT_ID
      excluded:
      - 1
      - 2
  cross_filters_enabled: false
  filter_bar_orientation: HORIZONTAL
  color_scheme: supersetColors
  timed_refresh_immune_slices: []
  expanded_slices: {}
  refresh_frequency: 0
  label_colors: {}
  shared_label_colors: []
  map_label_colors: {}
  color_scheme_domain: []
theme_uuid: null
version: 1.0.0
