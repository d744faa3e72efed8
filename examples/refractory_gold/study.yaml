# An autoclave whose recovery falls with the organic carbon in its feed, and whose carbonate must be matched by sulphur.
# The deposit is synthetic (see ../make_blocks.py), and the economics are invented.
name: A refractory gold mine (synthetic)
periods: 16
discount_rate: 0.07

constants:
  gold_price: 62  # $/g, net of selling costs

mines:
  pit:
    blocks: blocks.csv
    block_size: [20, 20, 10]
    realizations: 6
    fields: {east: x, tonnes: tonnes, au_gpt: "au_{s}", s_pct: "s_{s}", co3_pct: "co3_{s}", c_pct: "c_{s}"}
    slope: {angle: 45}
    fixed_cost: 6e6
    areas:
      village: {where: east > 5440, cost: 15e6}

attributes:
  tonnes: tonnes
  gold: tonnes * au_gpt
  sulphur: tonnes * s_pct / 100
  carbonate: tonnes * co3_pct / 100
  carbon: tonnes * c_pct / 100

materials:
  waste: {where: au_gpt < 0.6, to: [dump]}
  ore:
    to: [autoclave, stockpile, dump]
    clusters: 24
    cluster_on: [au_gpt, log(au_gpt), co3_pct / s_pct, c_pct]

locations:
  autoclave:
    recovery:
      gold: interp(100 * autoclave.carbon / autoclave.tonnes, [0.2, 0.4, 0.8], [0.93, 0.89, 0.76])
    fixed_cost: 18e6
    closure_cost: 25e6
  stockpile: {stockpile: true, to: [autoclave], ageing: {gold: 2%}}
  dump: {}

quantities:
  sold: {label: Gold sold, unit: g, value: autoclave.out.gold, price: gold_price}
  feed: {label: Autoclave feed, unit: t, value: autoclave.tonnes, price: -38, max: 1.5e6, surplus_cost: 300}
  mined: {label: Rock mined, unit: t, value: pit.tonnes, price: -3, max: 2.6e6, surplus_cost: 60}
  rehandled: {label: Reclaimed, unit: t, value: stockpile.out.tonnes, price: -1}
  royalty:  # 3%, and 5% on sales beyond 150 million a year
    label: Royalty
    unit: $
    value: 0.03 * gold_price * sold + 0.02 * max(gold_price * sold - 150e6, 0)
    price: -1
  acid_balance:
    label: Carbonate to sulphur
    value: autoclave.carbonate / autoclave.sulphur
    max: 1
    surplus_cost: 150e6
  heat:
    label: Sulphur in the feed
    unit: "%"
    value: 100 * autoclave.sulphur / autoclave.tonnes
    min: 2
    max: 3.2
    shortage_cost: 40e6
    surplus_cost: 40e6
    only_while: autoclave

report:
  currency: $
  period: Year
  grades:
    Gold: {value: gold / tonnes, unit: g/t}
    Organic carbon: {value: 100 * carbon / tonnes, unit: "%"}
