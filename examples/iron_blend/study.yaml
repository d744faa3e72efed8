# Two pits whose ores meet the specification only when blended. The deposits are synthetic (see ../make_blocks.py),
# and the economics are invented.
name: An iron-ore blend (synthetic)
periods: 16
discount_rate: 0.09

mines:
  north:  # rich, and high in phosphorus
    blocks: north.csv
    block_size: [25, 25, 12]
    realizations: 4
    fields: &fields {tonnes: tonnes, fe_pct: "fe_{s}", sio2_pct: "sio2_{s}", p_pct: "p_{s}"}
    slope: {angle: 45}
    fixed_cost: 12e6
    closure_cost: 20e6
  south:  # lean and clean
    blocks: south.csv
    block_size: [25, 25, 12]
    realizations: 4
    fields: *fields
    slope: {angle: 45}
    fixed_cost: 8e6
    closure_cost: 10e6
    areas:
      haul road: {cost: 25e6}  # with no 'where', the whole mine

attributes:
  tonnes: tonnes
  fe: tonnes * fe_pct / 100
  sio2: tonnes * sio2_pct / 100
  p: tonnes * p_pct / 100

materials:
  waste: {where: fe_pct < 52, to: [dump]}
  lean: {where: fe_pct < 59, to: [port, washer, lean_pile, dump], clusters: 6, cluster_on: [fe_pct, p_pct]}
  rich: {to: [port, rich_pile, dump], clusters: 8, cluster_on: [fe_pct, sio2_pct, p_pct]}

locations:
  port: {fixed_cost: 30e6}
  washer: {to: [port], recovery: {tonnes: 0.74, fe: 0.81, sio2: 0.42, p: 0.72}, fixed_cost: 2e6}
  lean_pile: {stockpile: true, to: [washer, port]}
  rich_pile: {stockpile: true, to: [port]}
  dump: {}

quantities:
  shipped: {label: Shipped, unit: t, value: port.tonnes, price: 40, max: 5e6, surplus_cost: 100}
  washed: {label: Washed, unit: t, value: washer.tonnes, price: -4, max: 1.5e6, surplus_cost: 50}
  north_rock: {label: Mined in the north, unit: t, value: north.tonnes, price: -3.5, max: 3.2e6, surplus_cost: 40}
  south_rock: {label: Mined in the south, unit: t, value: south.tonnes, price: -3.5, max: 3.2e6, surplus_cost: 40}
  rehandled: {label: Reclaimed, unit: t, value: lean_pile.out.tonnes + rich_pile.out.tonnes, price: -1}
  iron:
    label: Iron in the product
    unit: "%"
    value: 100 * port.fe / port.tonnes
    min: 61.5
    max: 63.5
    shortage_cost: 20e6  # for each point, in a year
    surplus_cost: 2e6
    only_while: port
  silica: {label: Silica in the product, unit: "%", value: 100 * port.sio2 / port.tonnes, max: 4.8, surplus_cost: 25e6}
  phosphorus:
    label: Phosphorus in the product
    unit: "%"
    value: 100 * port.p / port.tonnes
    max: 0.08
    surplus_cost: 2.5e9

report:
  currency: $
  period: Year
  grades:
    Iron: {value: 100 * fe / tonnes, unit: "%"}
    Silica: {value: 100 * sio2 / tonnes, unit: "%"}
    Phosphorus: {value: 100 * p / tonnes, unit: "%"}
