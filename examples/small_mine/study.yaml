# The mine of docs/tutorials/first-plan.md. The deposit is synthetic (see ../make_blocks.py), and the economics are invented.
name: A small copper mine (synthetic)
periods: 10
discount_rate: 0.08

constants:
  cu_price: 7000  # $/t of copper, net of selling costs

mines:
  pit:
    blocks: blocks.csv
    block_size: [25, 25, 15]
    realizations: 10  # cu_1 to cu_10 are optimized on
    held_out: 5       # cu_11 to cu_15 only test the plan
    fields: {tonnes: tonnes, grade: "cu_{s}"}
    slope: {angle: 45}

attributes:
  tonnes: tonnes
  cu: tonnes * grade / 100

materials:
  waste: {where: grade < 0.15, to: [dump]}
  ore: {to: [mill, stockpile, dump], clusters: 12, cluster_on: [grade]}

locations:
  mill: {recovery: {cu: 0.88}}
  stockpile: {stockpile: true, to: [mill]}
  dump: {}

quantities:
  copper: {label: Copper sold, unit: t, value: mill.out.cu, price: cu_price}
  feed: {label: Mill feed, unit: t, value: mill.tonnes, price: -12, max: 2.5e6, surplus_cost: 80}
  mined: {label: Rock mined, unit: t, value: pit.tonnes, price: -2.5, max: 0, surplus_cost: 30}
  rehandled: {label: Reclaimed, unit: t, value: stockpile.out.tonnes, price: -0.8}

capex:
  fleet: {cost: 6e6, lead_time: 1, life: 5, every: 5, max: 6, adds: {mined: 2e6}}

report:
  currency: $
  period: Year
  grades: {Copper: {value: 100 * cu / tonnes, unit: "%"}}
