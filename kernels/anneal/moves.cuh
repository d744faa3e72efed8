// The six moves of section 4.2, the reverse of its delayed purchase, and an exchange that keeps full periods full.
// A proposal only describes a change: the chain stays as it is until the move is committed.
// MoveKind and Neighbourhood are generated from gpuopt/backend/codegen/moves.py.

enum ArcCoefficients { UP, DOWN };

struct Move {
  int kind;
  int first, last;  // the periods that it spans
  // Schedule moves: blocks with their new periods, and a hash set of the blocks.
  int size, largest;
  int* cells;
  short* periods;
  int* listed;
  int hash_shift;
  int first_front, last_front;  // the periods whose fronts it moves, if it does
  // Policy moves, in the period `first`: of a whole cluster, or of one block where each has its own route.
  int cluster, route, block;
  // Purchase moves: units added in one purchase period, and one unit taken from another (or NONE), maybe of another
  // option.
  int option, added_in, added, taken_option, taken_from;

  DEVICE int neighbourhood() const { return neighbourhood_of(kind); }
  DEVICE bool moves_fronts() const { return HAS_PUSHBACKS && (kind == FRONT || kind == HANDOVER); }
  DEVICE bool reroutes_block() const { return PER_BLOCK && kind == POLICY && block != NONE; }
  DEVICE void span(int period) {
    first = minimum(first, period);
    last = maximum(last, period);
  }
};

DEVICE Move blank_move(const Window& window) {
  Move move = {};
  move.cells = window.arrays.move_cells(window.move_slot);
  move.periods = window.arrays.move_periods(window.move_slot);
  move.listed = window.arrays.move_listed(window.move_slot);
  return move;
}

DEVICE void start_block_list(Move& move, int largest) {
  int bits = 4;
  while (1 << bits < 2 * largest) ++bits;
  move.size = 0;
  move.largest = largest;
  move.hash_shift = 32 - bits;
  for_each_index(1 << bits, [&](int slot) { move.listed[slot] = NONE; });
}

// The slot of the hash set that holds the block's place in the list, or would.
DEVICE int& slot_of(const Move& move, int cell) {
  const unsigned last_slot = 0xffffffffu >> move.hash_shift;
  unsigned slot = unsigned(cell) * 0x9e3779b1u >> move.hash_shift;
  while (move.listed[slot] != NONE && move.cells[move.listed[slot]] != cell) slot = (slot + 1) & last_slot;
  return move.listed[slot];
}

// False if the move would outgrow its size or leave the window, or already sends the block elsewhere.
DEVICE bool list_block(const Window& window, Move& move, int cell, int period) {
  int& slot = slot_of(move, cell);
  if (slot != NONE) return move.periods[slot] == period;
  const int current = window.schedule[cell];
  if (move.size == move.largest || !window.owns(current) || !window.owns(period) || !window.holds(cell)) return false;
  prefetch(window.arrays.block_at() + cell, 1);
  set(slot, move.size);
  set(move.cells[move.size], cell);
  set(move.periods[move.size], period);
  ++move.size;
  move.span(current);
  move.span(period);
  return true;
}

// Adds to the move every block that the blocks listed from `first` on would leave in breach of a slope. A sinking rate
// spreads them over periods by their height from the apex. In an exchange, the blocks before `first` go the other way,
// and the move fails if the two parts meet.
DEVICE bool repair_slopes(const Window& window, Move& move, int first, int sinking_rate) {
  const Arrays& arrays = window.arrays;
  const int apex = move.cells[first], target = move.periods[first], mine = mine_of(arrays, apex);
  const int way = target < window.schedule[apex] ? UP : DOWN;
  const auto bench = [&](int cell) { return arrays.bench()[arrays.block_at()[cell]]; };
  for (int index = first; index < move.size; ++index) {
    const int cell = move.cells[index], due = move.periods[index];

    // A neighbour with a period from `lowest` to `highest` is in the way; air never is. In an exchange that includes
    // `due` itself, since the other part may be taking the neighbour out of it.
    const int lowest = way == UP ? due + !first : 0, highest = way == UP ? arrays.periods : due - !first;
    const auto repair = [&](int origin, const int* steps, int count) INLINED {
      const short* const around = window.schedule + origin;
      return for_each_match(
          count, [&](int i) { return unsigned(around[steps[i]] - lowest) < unsigned(highest - lowest + 1); },
          [&](int i) {
            const int other = origin + steps[i];
            if (window.schedule[other] == due) return slot_of(move, other) == NONE;
            const int lead = sinking_rate ? (bench(other) - bench(apex)) / sinking_rate : 0;
            return list_block(window, move, other, clamp(target - lead, 0, arrays.periods));
          });
    };
    if (!repair(cell, arrays.pattern(mine, way), arrays.pattern_size()[mine])) return false;
    if (arrays.arcs == 0) continue;
    const int* const start = arrays.arc_start(way) + arrays.block_at()[cell];
    if (!repair(0, arrays.arc_head(way) + start[0], start[1] - start[0])) return false;
  }
  return true;
}

// A neighbour's period. If all neighbours share the block's own, then the period before or after that; or any period,
// for a block that is never mined.
DEVICE int pick_nearby_period(Window& window, int cell) {
  const int current = window.schedule[cell], never = window.arrays.periods;
  const int first_side = window.random.below(NEIGHBOURS);
  for (int turn = 0; turn < NEIGHBOURS; ++turn) {
    const int side = first_side + turn;
    const int period = window.other_period(cell, side < NEIGHBOURS ? side : side - NEIGHBOURS);
    if (period != NONE) return period;
  }
  if (current == never) return window.random_period(never);
  return window.random.below(2) ? current + 1 : current > 0 ? current - 1 : never;
}

// Each doubling of the size is a quarter as likely, so that small moves get their share of the time. A round waits for
// its largest move, so all its moves toss the same coins.
DEVICE int pick_largest(Window& window, int kind) {
  int largest = minimum(window.launch.usual_size[kind], window.arrays.largest_move);
  auto coins = IN_ROUNDS ? Random(window.launch.seed, NONE).next() : window.random.next();
  for (; coins % 4 == 0 && 2 * largest <= window.arrays.largest_move; coins /= 4) largest *= 2;
  return largest;
}

// Grows the list over the blocks of the same bench and period that touch it, to at most half the move's size.
DEVICE void list_bench_piece(const Window& window, Move& move) {
  const int current = window.schedule[move.cells[0]], target = move.periods[0];
  for (int index = 0; index < move.size; ++index) {
    for (int side = FIRST_SIDE; side < NEIGHBOURS && 2 * move.size < move.largest; ++side) {
      const int neighbour = window.neighbour(move.cells[index], side);
      if (window.schedule[neighbour] == current) list_block(window, move, neighbour, target);
    }
  }
}

// Adds a block move that goes the other way between the same two periods.
DEVICE bool list_counter_move(Window& window, Move& move, int from, int to) {
  constexpr int TRIES = 32;
  for (int tries = 0; tries < TRIES; ++tries) {
    const int cell = window.any_boundary_cell();
    if (window.schedule[cell] != from) continue;
    bool touches = window.is_exposed(cell);
    for (int side = 0; side < NEIGHBOURS; ++side) touches |= window.other_period(cell, side) == to;
    if (!touches) continue;
    const int first = move.size;
    return list_block(window, move, cell, to) && repair_slopes(window, move, first, 0);
  }
  return false;
}

DEVICE bool propose_schedule_move(Window& window, Move& move) {
  const bool is_cone = move.kind == CONE;
  const int cell =
      is_cone ? window.arrays.cell()[window.random.below(window.arrays.blocks)] : window.next_boundary_cell();
  if (cell == NONE || !window.holds(cell) || !window.owns(window.schedule[cell])) return false;
  const int target = is_cone ? window.random_period(window.arrays.periods + 1) : pick_nearby_period(window, cell);
  if (target == NONE || target == window.schedule[cell]) return false;
  start_block_list(move, pick_largest(window, move.kind));
  if (!list_block(window, move, cell, target)) return false;
  if (move.kind == BENCH) list_bench_piece(window, move);
  if (!repair_slopes(window, move, 0, is_cone ? window.launch.sinking_rate : 0)) return false;
  return move.kind != EXCHANGE || list_counter_move(window, move, target, window.schedule[cell]);
}

DEVICE bool is_cluster_mined(const Window& window, int period, int cluster) {
  Lanes held = splat(0);
  for (int pack = 0; pack < window.launch.packs; ++pack) {
    const AmountPack* const total = window.arrays.cluster_total(window.chain, period, pack, cluster);
    UNROLL for (int i = 0; i < ROUTED; ++i) held += absolute(to_real(lanes(total[i])));
  }
  return any_lane(held > splat(0));
}

DEVICE bool is_ever_in_cluster(const Window& window, int block, int cluster) {
  const struct {
    int wanted;
    DEVICE int of(int own, int /* lane */) const { return own == wanted; }
  } matches = {cluster};
  Lanes found = splat(0);
  for (int pack = 0; pack < window.launch.packs; ++pack) {
    for_each_route<2>(window.arrays.membership(block)[pack], matches,
                      [&](int match, auto members) { found += members ? splat(match) : splat(0); });
  }
  return any_lane(found > splat(0));
}

// A mined block of the window that is of the cluster's material in some scenario; NONE if the draws missed.
DEVICE int pick_mined_block(Window& window, int cluster) {
  constexpr int TRIES = 16;
  const Arrays& arrays = window.arrays;
  for (int tries = 0; tries < TRIES; ++tries) {
    const int block = window.random.below(arrays.blocks), period = window.schedule[arrays.cell()[block]];
    if (period < arrays.periods && window.owns(period) && is_ever_in_cluster(window, block, cluster)) return block;
  }
  return NONE;
}

// An empty cluster keeps its route: nothing would guide the change, and the next block to join it would pay.
DEVICE bool propose_policy_move(Window& window, Move& move) {
  const Arrays& arrays = window.arrays;
  move.cluster = window.random.below(arrays.clusters);
  const int choices = arrays.route_count()[move.cluster], *const choice = arrays.route_choice(move.cluster);
  if (choices < 2) return false;
  const bool is_own = PER_BLOCK && arrays.own_slot()[move.cluster] >= 0;
  move.block = is_own ? pick_mined_block(window, move.cluster) : NONE;
  if (is_own && move.block == NONE) return false;
  const int period = is_own ? window.schedule[arrays.cell()[move.block]] : window.random_period(arrays.periods);
  if (period == NONE) return false;
  move.route = choice[window.random.below(choices - 1)];
  if (move.route == routes_of(arrays, window.chain, period, maximum(move.block, 0)).of(move.cluster)) {
    move.route = choice[choices - 1];
  }
  move.span(period);
  return is_own || is_cluster_mined(window, period, move.cluster);
}

DEVICE bool propose_purchase_move(Window& window, Move& move);
DEVICE bool propose_front_move(Window& window, Move& move);

// `draw`, from 0 to 1, picks the kind.
DEVICE bool propose(Window& window, Move& move, float draw) {
  move.kind = 0;
  while (move.kind < MOVE_KINDS - 1 && draw >= window.launch.cumulative_odds[move.kind]) ++move.kind;
  move.first = window.arrays.periods;
  move.last = 0;
  switch (move.neighbourhood()) {
    case SCHEDULE_MOVES:
      if (move.kind == FRONT || move.kind == HANDOVER) return HAS_PUSHBACKS && propose_front_move(window, move);
      return propose_schedule_move(window, move);
    case POLICY_MOVES:
      return MOVES_POLICY && propose_policy_move(window, move);
    default:
      return propose_purchase_move(window, move);
  }
}

// Starts to fetch the move's blocks. Its first block was fetched during the move before.
DEVICE void prefetch_blocks(const Window& window, const Move& move) {
  for (int index = 1; index < minimum(move.size, 8); ++index) window.prefetch_block(move.cells[index]);
}

DEVICE void commit_decisions(const Window& window, const Move& move) {
  const Arrays& arrays = window.arrays;
  if (move.reroutes_block()) {
    const int packs = window.launch.packs, chain = window.chain, period = move.first;
    for (int pack = 0; pack < packs; ++pack) add_to_clusters<-1>(arrays, chain, period, move.block, pack);
    set(arrays.block_policy(chain, period, move.block)[arrays.own_slot()[move.cluster]], move.route);
    for (int pack = 0; pack < packs; ++pack) add_to_clusters<1>(arrays, chain, period, move.block, pack);
  } else if (move.neighbourhood() == POLICY_MOVES) {
    set(arrays.policy(window.chain, move.first)[move.cluster], move.route);
  } else if (move.neighbourhood() == PURCHASE_MOVES) {
    int* const bought = arrays.purchases(window.chain, move.option);
    set(bought[move.added_in], bought[move.added_in] + move.added);
    int* const taken = arrays.purchases(window.chain, move.taken_option);
    if (move.taken_from != NONE) set(taken[move.taken_from], taken[move.taken_from] - 1);
    for (int period = 0; HOLDINGS > OPTIONS && period < arrays.periods; ++period) {  // a running sum would drift
      set(arrays.holdings(window.chain, period)[OPTIONS], depreciation(arrays, window.chain, period));
    }
  } else if (window.launch.defers_totals) {
    for_each_index(move.size, [&](int index) { window.schedule[move.cells[index]] = move.periods[index]; });
  } else {
    for (int index = 0; index < move.size; ++index) {
      const int cell = move.cells[index], block = arrays.block_at()[cell];
      const int from = window.schedule[cell], to = move.periods[index];
      for (int pack = 0; pack < window.launch.packs; ++pack) {
        if (from < arrays.periods) add_to_clusters<-1>(arrays, window.chain, from, block, pack);
        if (to < arrays.periods) add_to_clusters<1>(arrays, window.chain, to, block, pack);
      }
      set(window.schedule[cell], to);
    }
  }
}
