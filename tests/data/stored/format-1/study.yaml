name: A synthetic study
periods: 9
discount_rate: 0.1
risk_discount_rate: 0.15
constants:
  cu_price: [7480.0, 8286.0, 7364.0, 7100.0, 6218.0, 6501.0, 7265.0, 6805.0, 
      7266.0]
mines:
  pit0:
    blocks: pit0.csv
    fields: {tonnes: tonnes, grade: 'cu_{s}', rock: 'rock_{s}'}
    realizations: 2
    block_size: [10.0, 10.0, 10.0]
    slope: {angle: 47.17002992135402, benches: 2}
    sinking_rate: 2
  pit1:
    blocks: pit1.csv
    fields: {tonnes: tonnes, grade: 'cu_{s}', rock: 'rock_{s}'}
    realizations: 3
    held_out: 2
    block_size: [10.0, 10.0, 15.0]
    slope: {angle: 48.692064644607264, benches: 3}
attributes: {tonnes: tonnes, cu: tonnes * grade / 100, haul: tonnes * (1 + grade
    / 10)}
materials:
  waste:
    where: grade < 0.15
    to: [dump]
  oxide:
    where: rock == 'OX'
    to: [leach, dump, low]
    clusters: blocks
  sulphide:
    to: [crusher, mill, dump, low, high]
    clusters: 4
    cluster_on: [grade]
locations:
  crusher:
    to: [mill, leach, high]
  mill:
    recovery: {cu: 0.85}
  leach:
    recovery: {cu: 0.5 + 0.01 * period}
  dump: {}
  low:
    stockpile: true
    to: [crusher, high]
  high:
    stockpile: true
    to: [mill]
    initial: {tonnes: 1500.0, cu: 12.0}
quantities:
  copper: {value: mill.out.cu + leach.out.cu, price: cu_price}
  mining: {value: pit0.haul + pit1.haul, price: -2 + 0.02 * truck.units}
  mined: {value: pit0.tonnes + pit1.tonnes, max: 3000, hard: true}
  feed:
    value: mill.tonnes
    price: -9
    min: {2: 3000}
    max: 6000
    shortage_cost: 3
    surplus_cost: 17.476004211592898
  leached: {value: leach.tonnes, price: -6, max: 6119.9943884523545, hard: true}
  stored: {value: low.stock.tonnes + high.stock.tonnes, max: 8000, surplus_cost: 
      1}
capex:
  truck:
    cost: 9000
    life: 3
    lead_time: 1
    every: 2
    max: 3
    adds: {mined: 4000.0}
  line:
    cost: {1: 40000, 4: null}
    lead_time: 1
    once: true
    adds: {feed: 3000.0}
mining_width: {blocks: 3, cost: 2000.0}
