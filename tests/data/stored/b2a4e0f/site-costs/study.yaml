periods: 6
discount_rate: 0.1
constants:
  price:
    paths:
    - [8148.966039382979, 8049.392196702327, 8916.438093721297, 
        7230.055598780018, 7589.531747461859, 8897.84099267174]
    - [7137.7277773840415, 6613.68481276974, 7557.128216256255, 
        6715.946338091155, 6492.331607153461, 6988.758535931092]
mines:
  north:
    blocks: north.csv
    fields: {grade: 'cu_{s}', ppm: 'as_{s}'}
    fixed_cost: 20000
    closure_cost: 90000
    realizations: 4
    block_size: [10.0, 10.0, 10.0]
    slope: {angle: 50.0}
    areas:
      creek: {where: ppm > 900, cost: 50000.0}
  south:
    blocks: south.csv
    fields: {grade: 'cu_{s}', ppm: 'as_{s}'}
    idle_cost: 7000
    realizations: 1
    block_size: [10.0, 10.0, 10.0]
    slope: {angle: 50.0}
    areas:
      road:
        cost: {1: 60000, 4: 30000}
attributes: {tonnes: 1000, cu: tonnes * grade / 100, arsenic: tonnes * ppm}
materials:
  waste:
    where: grade < 0.15
    to: [dump]
  lean:
    where: grade < 0.5
    to: [leach, low, dump]
    clusters: 2
    cluster_on: [grade]
  rich:
    to: [crusher, leach, high, dump]
    clusters: 6
    cluster_on: [grade, ppm]
locations:
  crusher:
    to: [mill]
  mill:
    fixed_cost: 30000
    to: [smelter]
    recovery: {cu: 0.86, tonnes: 0.04}
  smelter:
    recovery: {cu: 0.97}
  leach:
    fixed_cost: 90000
    closure_cost: [10000.0, 20000.0, 30000.0, 40000.0, 50000.0, 60000.0]
    recovery: {cu: 0.5}
  low:
    stockpile: true
    to: [leach, crusher]
    ageing: {cu: 0.1}
  high:
    stockpile: true
    to: [crusher]
    initial: {tonnes: 900.0, cu: 7.0, arsenic: 200000.0}
  dump: {}
quantities:
  copper: {value: smelter.out.cu + leach.out.cu, price: price}
  mined: {value: north.tonnes + south.tonnes, price: -2, max: 0, surplus_cost: 
      15}
  crushed: {value: crusher.tonnes, price: -1}
  feed: {value: mill.tonnes, price: -12, max: 11000, hard: true}
  steady:
    value: mill.tonnes
    min: {2: 8000}
    shortage_cost: 4
    only_while: mill
  leached: {value: leach.tonnes, price: -7, max: 6500, surplus_cost: 25}
  rehandled: {value: low.out.tonnes + high.out.tonnes, price: -0.6}
  stored: {value: low.stock.tonnes + high.stock.tonnes, price: -0.05}
  arsenic: {value: mill.arsenic - 300 * mill.tonnes, max: 0, hard: true}
capex:
  truck:
    cost: 20000
    life: 4
    every: 3
    max: 5
    adds: {mined: 12000.0}
operation: fitted
