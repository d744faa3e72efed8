periods: 6
discount_rate: 0.15
mines:
  pit:
    blocks: blocks.csv
    fields: {grade: 'cu_{s}'}
    realizations: 3
    block_size: [10.0, 10.0, 10.0]
    slope: {angle: 45.0, benches: 3}
    pushbacks: {count: 3, width: 20.0, benches_per_period: 3, active: 2}
attributes: {tonnes: 1000.0, cu: tonnes * grade / 100}
materials:
  waste:
    where: grade < 0.15
    to: [dump]
  ore:
    to: [mill, pile, dump]
    clusters: 3
    cluster_on: [grade]
locations:
  mill: {}
  pile:
    stockpile: true
    to: [mill]
  dump: {}
quantities:
  copper: {value: mill.cu, price: 6000}
  feed: {value: mill.tonnes, price: -10, max: 40000, surplus_cost: 60}
  mined: {value: pit.tonnes, price: -2, max: 0, surplus_cost: 20}
capex:
  truck:
    cost: 40000
    life: 3
    every: 3
    max: 8
    adds: {mined: 30000.0}
