# A simpler rewriting of the synthetic study.yaml. Its plan is valued under that study, as a yardstick.
periods: 18
discount_rate: 0.08
mines:
  main:
    blocks: main.csv.gz
    coordinates: [x, y, z]
    block_size: [25, 25, 15]
    realizations: 5
    fields: {grade: 'grade_{s}'}
    slope: {angle: 45, benches: 6}
  east:
    blocks: east.csv.gz
    coordinates: [x, y, z]
    block_size: [25, 25, 15]
    realizations: 4
    fields: {grade: 'grade_{s}'}
    slope: {angle: 45, benches: 6}
attributes: {tonnes: 25000, cu: tonnes * grade / 100}
materials:
  waste:
    where: grade < 0.15
    to: [dump]
  ore:
    to: [mill, pile, dump]
    clusters: 12
    cluster_on: [grade]
locations:
  mill:
    recovery: {cu: 0.88}
  pile:
    stockpile: true
    to: [mill]
  dump: {}
quantities:
  copper: {value: mill.out.cu, price: 7000}
  feed: {value: mill.tonnes, price: -12, max: 8000000, surplus_cost: 90}
  mined: {value: main.tonnes + east.tonnes, price: -2.5, max: 22000000, surplus_cost: 25}
  rehandled: {value: pile.out.tonnes, price: -0.7}
  east_mined: {value: east.tonnes, max: 0, hard: true}
  tax: {value: 7000 * copper - 12 * feed - 2.5 * mined - 0.7 * rehandled, price: -0.35}
capex:
  road:
    cost: 250000000
    lead_time: 2
    once: true
    adds: {east_mined: 12000000}
