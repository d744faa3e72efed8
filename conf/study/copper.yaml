# The copper mining complex of Goodfellow and Dimitrakopoulos (2015), on a synthetic deposit.
# An ordinary study file: copy it, and run it with study_file=. Numbers marked "ours" are not in the paper; the rest
# are from its tables 4 to 7.
name: Copper mining complex (synthetic deposit)
periods: 33
discount_rate: 0.06
risk_discount_rate: 0.05

constants:
  cu_price: 3.00          # $/lb
  selling_cost: 0.40      # $/lb, from the mill
  sxew_cost: 0.30         # $/lb, from the leach pad
  lb_per_tonne: 2204.62
  block_volume: 6000      # ours: m3
  mill_rate: 3000         # ours: t/h at a hardness of 1
  high_grade: 0.5         # ours: % Cu
  mill_limit: 8450        # h
  ramp_up: {1: 0.4, 2: 0.6, 3: 0.8, 4: 0.9, 5: 1}   # ours

mines:
  pit:
    synthetic: porphyry   # generated on first use; put `blocks: FILE` here for your own
    coordinates: [x, y, z]
    block_size: [20, 20, 15]
    realizations: 30      # optimized on
    held_out: 20          # the next 20, which only test the plan
    fields:
      rock: rock_{s}
      grade: cu_{s}
      density: density_{s}
      recovery: recovery_{s}
      hardness: hardness_{s}
      pit_minutes: pit_minutes
      cost_factor: cost_factor   # ours: from 1 at the rim to 1.5 at the bottom
    estimate:             # kriged from the same holes; the deterministic design plans on it
      fields:
        rock: rock_estimate
        grade: cu_estimate
        density: density_estimate
        recovery: recovery_estimate
        hardness: hardness_estimate
    slope: {angle: 39, benches: 8}

attributes:
  tonnes: block_volume * density
  cu: tonnes * grade / 100
  mill_cu: cu * recovery
  mill_hours: tonnes * hardness / mill_rate
  leach_cu: cu * where(rock == 'sulphide', 0.78, where(rock == 'oxide', 0.70, 0.58))
  leach_cost: tonnes * where(rock == 'sulphide', 8.80, 10.00)
  haul: tonnes * pit_minutes
  mining_effort: tonnes * cost_factor

materials:
  waste: {where: rock == 'waste', to: [dump]}
  low_sulphide:
    where: rock == 'sulphide' and grade < high_grade
    to: [mill, leach, dump, low_sulphide_pile]
    clusters: 20
    cluster_on: [mill_cu / mill_hours]
  high_sulphide:
    where: rock == 'sulphide'
    to: [mill, leach, dump, high_sulphide_pile]
    clusters: 20
    cluster_on: [mill_cu / mill_hours]
  low_transitional:
    where: rock == 'transitional' and grade < high_grade
    to: [mill, leach, dump, low_transitional_pile]
    clusters: 5
    cluster_on: [mill_cu / mill_hours]
  high_transitional:
    where: rock == 'transitional'
    to: [mill, leach, dump, high_transitional_pile]
    clusters: 5
    cluster_on: [mill_cu / mill_hours]
  low_oxide:
    where: rock == 'oxide' and grade < high_grade
    to: [leach, dump, low_oxide_pile]
    clusters: 20
    cluster_on: [cu]
  high_oxide:
    where: rock == 'oxide'
    to: [leach, dump, high_oxide_pile]
    clusters: 20
    cluster_on: [cu]
  low_hypogene:
    where: rock == 'hypogene' and grade < high_grade
    to: [mill, leach, dump, low_hypogene_pile]
    clusters: 10
    cluster_on: [mill_cu / mill_hours]
  high_hypogene:
    where: rock == 'hypogene'
    to: [mill, leach, dump, high_hypogene_pile]
    clusters: 10
    cluster_on: [mill_cu / mill_hours]

locations:
  mill: {}
  leach: {}
  dump: {}
  low_sulphide_pile: {stockpile: true, to: [mill, leach]}
  high_sulphide_pile: {stockpile: true, to: [mill, leach]}
  low_transitional_pile: {stockpile: true, to: [mill, leach]}
  high_transitional_pile: {stockpile: true, to: [mill, leach]}
  low_oxide_pile: {stockpile: true, to: [leach]}
  high_oxide_pile: {stockpile: true, to: [leach]}
  low_hypogene_pile: {stockpile: true, to: [mill, leach]}
  high_hypogene_pile: {stockpile: true, to: [mill, leach]}

quantities:
  mill_copper:
    label: Copper from the mill
    unit: t
    value: mill.mill_cu
    price: (cu_price - selling_cost) * lb_per_tonne
  leach_copper:
    label: Copper from the leach pad
    unit: t
    value: leach.leach_cu
    price: (cu_price - sxew_cost) * lb_per_tonne
  mining:
    label: "Mining, weighted by depth"
    unit: t
    value: pit.mining_effort
    price: -1.60
  milling:
    label: Milled
    unit: t
    value: mill.tonnes
    price: -10.50
  leaching:
    label: Leaching cost
    unit: $
    value: leach.leach_cost
    price: -1
  mined:
    label: Mined
    unit: t
    value: pit.tonnes
  stockpiled:
    label: Stockpiled
    unit: t
    value: pit.tonnes - pit.to.mill.tonnes - pit.to.leach.tonnes - dump.tonnes
  reclaimed_to_mill:
    label: Reclaimed to the mill
    unit: t
    value: mill.tonnes - pit.to.mill.tonnes
    price: -0.50
  reclaimed_to_leach:
    label: Reclaimed to the leach pad
    unit: t
    value: leach.tonnes - pit.to.leach.tonnes
    price: -0.50
  mill_time:
    label: Mill hours
    unit: h
    value: mill.mill_hours
    min: {1: 8000 * ramp_up, 29: null}
    max: mill_limit * ramp_up
    shortage_cost: 10000
    surplus_cost: 40000
  leach_feed:
    label: Leach feed
    unit: t
    value: leach.tonnes
    max: 21900000
    surplus_cost: 10
  shovel_hours:
    label: Shovel hours
    unit: h
    value: (dump.tonnes / 4200 + (pit.tonnes - dump.tonnes) / 3100) / 0.58
    min: -2190
    max: 0
    shortage_cost: 3000
    surplus_cost: 7000
  early_shovel_hours:
    label: "Shovel hours, first two years"
    unit: h
    value: shovel_hours
    max: {1: 2000, 3: null}
    surplus_cost: 2000000
  truck_hours:   # 230 t a trip; the cycle times, in minutes, include productivity and utilization
    label: Truck hours
    unit: h
    value: >-
      (pit.haul + 42 * dump.tonnes + 29 * stockpiled + 25 * pit.to.leach.tonnes + 46 * pit.to.mill.tonnes
      + 17 * reclaimed_to_mill + 9 * reclaimed_to_leach) / (230 * 60)
    max: 0
    surplus_cost: 600

capex:
  shovel: {cost: 30000000, life: 10, lead_time: 1, every: 5, max: 4, adds: {shovel_hours: 8670, early_shovel_hours: 8670}}
  truck: {cost: 5000000, life: 8, lead_time: 1, every: 4, max: 40, adds: {truck_hours: 8670}}

deterministic:
  constants: {mill_limit: 8345}

report:
  currency: $
  period: Year
  grades:
    Copper grade: {value: 100 * cu / tonnes, unit: "%"}
