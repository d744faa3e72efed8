# A simpler rewriting of the synthetic study.yaml. Its plan is valued under that study, as a yardstick.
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
  fe_grade: {value: 100 * port.fe - 61.0 * port.tonnes, min: 0, shortage_cost: 4.285714285714286}
  si_grade: {value: 100 * port.si - 4.6 * port.tonnes, max: 0, surplus_cost: 5.714285714285714}
  p_grade: {value: 100 * port.p - 0.085 * port.tonnes, max: 0, surplus_cost: 642.8571428571429}
