// The particle swarm over one chain's streams (equations 25 to 28). The chain's own shares are the global best.

// Puts each source's shares back on the simplex (equations 6 and 7).
DEVICE void normalize_shares(Lanes* share) {
  UNROLL for (int split = 0; split < SPLITS; ++split) {
    Lanes total = splat(0);
    UNROLL for (int i = split_start(split); i < split_start(split + 1); ++i) {
      share[i] = clamp(share[i], splat(0), splat(1));
      total += share[i];
    }
    const Lanes even = splat(real(1) / (split_start(split + 1) - split_start(split))), scale = real(1) / total;
    UNROLL for (int i = split_start(split); i < split_start(split + 1); ++i) {
      share[i] = total > splat(real(1e-20)) ? share[i] * scale : even;
    }
  }
}

// Particle 0 starts on the chain's shares, and the others around them. A task per particle and pack.
DEVICE void swarm_scatter(const Arrays& arrays, const Launch& launch, int task) {
  const int particle = task / launch.packs, pack = task % launch.packs;
  Random random(launch.seed, particle);
  const real spread = particle == 0 ? 0 : launch.spread;
  for (int period = 0; period < arrays.periods; ++period) {
    Lanes share[room(STREAMS)];
    load_packs<STREAMS>(share, arrays.share(launch.first_chain, period, pack));
    UNROLL for (int i = 0; i < STREAMS; ++i) {
      share[i] += spread * (real(random.uniform()) - share[i]);
      lanes(arrays.velocity(particle, pack, period)[i]) = splat(0);
    }
    normalize_shares(share);
    store_packs<STREAMS>(arrays.position(particle, pack, period), share);
    store_packs<STREAMS>(arrays.best_position(particle, pack, period), share);
  }
  lanes(arrays.fitness(particle)[pack]) = lanes(arrays.best_fitness(particle)[pack]) = splat(real(-1e38));
}
KERNEL(swarm_scatter)

DEVICE double mean_over_scenarios(const Arrays& arrays, const Launch& launch, const Pack* values) {
  Lanes sum = splat(0);
  for (int pack = 0; pack < launch.packs; ++pack)
    sum += lanes(arrays.weight(launch.first_chain)[pack]) * lanes(values[pack]);
  return sum_lanes(sum);
}

template <class Mask>
DEVICE void take_shares(Mask where, Pack* to, const Pack* from) {
  UNROLL for (int i = 0; i < STREAMS; ++i) lanes(to[i]) = where ? lanes(from[i]) : lanes(to[i]);
}

// Particles are judged scenario by scenario, or by the mean over them as in the paper.
DEVICE Lanes fitness_of(const Arrays& arrays, const Launch& launch, int particle, int pack) {
  return launch.per_scenario ? lanes(arrays.fitness(particle)[pack])
                             : splat(mean_over_scenarios(arrays, launch, arrays.fitness(particle)));
}

// A particle keeps its position if that was its best so far, and moves on. A task per particle and pack.
DEVICE void swarm_move(const Arrays& arrays, const Launch& launch, int task) {
  const int particle = task / launch.packs, pack = task % launch.packs;
  Random random(launch.seed, particle);
  const Lanes fitness = fitness_of(arrays, launch, particle, pack);
  Lanes& best = lanes(arrays.best_fitness(particle)[pack]);
  const auto improved = fitness > best;
  const bool has_improved = any_lane(improved);
  best = improved ? fitness : best;
  for (int period = 0; period < arrays.periods; ++period) {
    Pack* const own_best = arrays.best_position(particle, pack, period);
    if (has_improved) take_shares(improved, own_best, arrays.position(particle, pack, period));
    const Pack* const global_best = arrays.share(launch.first_chain, period, pack);
    Pack* const velocity = arrays.velocity(particle, pack, period);
    Lanes share[room(STREAMS)];
    load_packs<STREAMS>(share, arrays.position(particle, pack, period));
    UNROLL for (int i = 0; i < STREAMS; ++i) {
      const real own_pull = launch.own_pull * random.uniform(), global_pull = launch.global_pull * random.uniform();
      lanes(velocity[i]) = real(launch.inertia) * lanes(velocity[i]) + own_pull * (lanes(own_best[i]) - share[i]) +
                           global_pull * (lanes(global_best[i]) - share[i]);
      share[i] += lanes(velocity[i]);
    }
    normalize_shares(share);
    store_packs<STREAMS>(arrays.position(particle, pack, period), share);
  }
}
KERNEL(swarm_move)

// The whole swarm's objectives, before purchases, in one launch. A task per particle and pack.
DEVICE void swarm_evaluate(const Arrays& arrays, const Launch& launch, int task) {
  const int particle = task / launch.packs, pack = task % launch.packs;
  Lanes stock[room(STOCKS)], fitness = splat(0);
  load_initial_stock(arrays, stock);
  for (int period = 0; period < arrays.periods; ++period) {
    FlowInput input = flow_input(arrays, launch.first_chain, period, pack);
    input.share = arrays.position(particle, pack, period);
    FlowOutput flow;
    flow_forward(input, stock, flow);
    fitness += exact_net_value(arrays, period, flow);
    carry(flow, stock);
  }
  lanes(arrays.fitness(particle)[pack]) = fitness;
}
KERNEL(swarm_evaluate)

// Gives the chain the best position that any particle has had, the last evaluation's among them. A task per pack and
// slice of the periods.
DEVICE void swarm_select(const Arrays& arrays, const Launch& launch, int task) {
  const int pack = task / launch.slices;
  const Slice periods(arrays.periods, task % launch.slices, launch.slices);
  Lanes top = splat(real(-1e38)), leader = splat(-1);
  for (int particle = 0; particle < launch.particles; ++particle) {
    const Lanes best = maximum(fitness_of(arrays, launch, particle, pack), lanes(arrays.best_fitness(particle)[pack]));
    leader = best > top ? splat(particle) : leader;
    top = maximum(best, top);
  }
  for (int particle = 0; particle < launch.particles; ++particle) {
    const auto leads = leader == splat(particle);
    if (!any_lane(leads)) continue;
    const auto is_new = top > lanes(arrays.best_fitness(particle)[pack]);
    for (int period = periods.first; period < periods.first + periods.size; ++period) {
      Pack* const share = arrays.share(launch.first_chain, period, pack);
      take_shares(leads & is_new, share, arrays.position(particle, pack, period));
      take_shares(leads & !is_new, share, arrays.best_position(particle, pack, period));
    }
  }
}
KERNEL(swarm_select)
