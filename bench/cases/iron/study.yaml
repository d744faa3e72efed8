# Limits on three blended grades, from two pits. The deposits are synthetic, and the economics are invented.
periods: 15
discount_rate: 0.09
mines:
  ridge:
    blocks: ridge.csv.gz
    coordinates: [x, y, z]
    block_size: [25, 25, 12]
    realizations: 4
    fields: {fe_pct: 'fe_pct_{s}', si_pct: 'si_pct_{s}', p_pct: 'p_pct_{s}'}
    slope: {angle: 40, benches: 6}
  flat:
    blocks: flat.csv.gz
    coordinates: [x, y, z]
    block_size: [25, 25, 12]
    realizations: 4
    fields: {fe_pct: 'fe_pct_{s}', si_pct: 'si_pct_{s}', p_pct: 'p_pct_{s}'}
    slope: {angle: 40, benches: 6}
attributes: {tonnes: 21000, fe: tonnes * fe_pct / 100, si: tonnes * si_pct / 100, p: tonnes * p_pct / 100}
materials:
  waste:
    where: fe_pct < 53
    to: [dump]
  low:
    where: fe_pct < 59
    to: [port, wash, low_pile, dump]
    clusters: 8
    cluster_on: &id001 [fe_pct, si_pct, p_pct]
  high:
    to: [port, high_pile, dump]
    clusters: 10
    cluster_on: *id001
locations:
  port: {}
  wash:
    to: [port]
    recovery: {tonnes: 0.72, fe: 0.78, si: 0.4, p: 0.7}
  dump: {}
  low_pile:
    stockpile: true
    to: [wash, port]
  high_pile:
    stockpile: true
    to: [port]
quantities:
  shipped: {value: port.tonnes, price: 38, max: 14000000, surplus_cost: 90}
  washed: {value: wash.tonnes, price: -9, max: 3500000, surplus_cost: 50}
  mined: {value: ridge.tonnes + flat.tonnes, price: -3.5, max: 27000000, surplus_cost: 25}
  rehandled: {value: low_pile.out.tonnes + high_pile.out.tonnes, price: -1}
  fe_grade: {value: 100 * port.fe / port.tonnes, min: 61.0, shortage_cost: 60000000.0}
  si_grade: {value: 100 * port.si / port.tonnes, max: 4.6, surplus_cost: 80000000.0}
  p_grade: {value: 100 * port.p / port.tonnes, max: 0.085, surplus_cost: 9000000000.0}
