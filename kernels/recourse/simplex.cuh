// The linear programme of one period of the operating rule, with one scenario in each lane. A supply is a cluster's
// rock or a location's outflow, and is shared out among its choices. Only the limits tie the supplies together, so the
// primal simplex method needs a basis of one slot for each limit: each supply keeps its rest on one choice, its key.
// Lanes pivot in step, and one that has finished stays as it is. docs/explanation/solvers.md writes the programme down.

constexpr real ROUNDING = sizeof(real) == 4 ? 1e-6 : 1e-11, ENDLESS = 1e30;
typedef decltype(Lanes{} < Lanes{}) Where;

// What a choice adds to each output if it takes its whole supply. An output's entries lie together, since most passes
// read only a few outputs.
struct Column {
  Pack* first;
  int stride;

  DEVICE Pack& operator[](int output) const { return first[output * stride]; }
};

// The supplies that hold anything in some lane. Places, choices and keys are whole numbers, held as reals.
struct Supplies {
  Pack *columns, *keys;  // by place
  int* listed;           // the supply at each place
  const int* choices;    // by supply
  int stride, count;

  DEVICE int width(int place) const { return choices[listed[place]]; }
  DEVICE Column column(int place, int choice) const { return {columns + place * CHOICES + choice, stride}; }
  DEVICE Lanes entry(Lanes place, Lanes choice, int output) const {
    return pick(columns + output * stride, place * real(CHOICES) + choice);
  }
};

// A unit of slack earns a limit's `lowest` price, and a unit of excess pays its `highest`.
struct Rows {
  Lanes excess[room(LIMITS)];  // before any column is added
  Lanes range[room(LIMITS)];   // the most that the columns can add or take; 0 leaves the limit out
  Lanes lowest[room(LIMITS)], highest[room(LIMITS)];
  Lanes money;  // the range of the cash
};

// A choice of a supply; or with a place of -1, the slack (choice 2 * limit) or the excess (the next) of a limit.
struct Variable {
  Lanes place, choice;
};

// Each row is divided by its range. A slot's column and its value are taken less those of its supply's key.
struct Basis {
  Variable held[room(LIMITS)];
  Lanes amount[room(LIMITS)], net_value[room(LIMITS)], inverse[room(LIMITS)][room(LIMITS)];
  Lanes scale[room(LIMITS)];
};

struct Entering : Variable {
  Lanes gain;

  DEVICE void consider(Lanes its_gain, Lanes its_place, Lanes its_choice) {
    const Where is_better = its_gain > gain;
    gain = is_better ? its_gain : gain;
    place = is_better ? its_place : place;
    choice = is_better ? its_choice : choice;
  }
};

// Calls action(place, choice, gain) for each supply, with its best choice at the first COUNT of these prices on these
// limits, which is the last among equals, and what that gains over its key.
template <int COUNT, class Action>
DEVICE void choose_at(const Supplies& supplies, const int* limits, const Lanes* prices, Action action) {
  for (int place = 0; place < supplies.count; ++place) {
    const Lanes key = lanes(supplies.keys[place]);
    const int width = supplies.width(place);
    Lanes best = splat(-ENDLESS), chosen = splat(0), of_key = splat(0);
    UNROLL for (int choice = 0; choice < CHOICES; ++choice) {
      if (choice >= width) break;
      const Column column = supplies.column(place, choice);
      Lanes net_value = lanes(column[CASH]);
      UNROLL for (int i = 0; i < COUNT; ++i) net_value -= prices[i] * lanes(column[limits[i]]);
      chosen = net_value >= best ? splat(choice) : chosen;
      best = maximum(net_value, best);
      of_key = key == splat(choice) ? net_value : of_key;
    }
    action(place, chosen, best - of_key);
  }
}

// The same at every limit's price. As a rule only a few have one.
template <class Action>
DEVICE void for_each_best_choice(const Supplies& supplies, const Lanes* prices, Action action) {
  constexpr int FEW = LIMITS < 4 ? LIMITS : 4;
  int count = 0, limits[room(LIMITS)] = {};
  Lanes own[room(LIMITS)] = {};
  for (int limit = 0; limit < LIMITS; ++limit) {
    if (!any_lane(prices[limit] != splat(0))) continue;
    limits[count] = limit;
    own[count++] = prices[limit];
  }
  count <= FEW ? choose_at<FEW>(supplies, limits, own, action) : choose_at<LIMITS>(supplies, limits, own, action);
}

// Every supply goes whole to its best choice at the guessed prices, and each limit's slack or excess fills its slot.
DEVICE void open_basis(const Supplies& supplies, const Rows& rows, const Lanes* guess, Basis& basis) {
  Lanes prices[room(LIMITS)], excess[room(LIMITS)];
  UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
    prices[limit] =
        rows.range[limit] > splat(0) ? clamp(guess[limit], rows.lowest[limit], rows.highest[limit]) : splat(0);
    excess[limit] = rows.excess[limit];
  }
  for_each_best_choice(supplies, prices, [&](int place, Lanes key, Lanes) INLINED {
    lanes(supplies.keys[place]) = key;
    for (int choice = 0; choice < supplies.width(place); ++choice) {
      UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
        excess[limit] += key == splat(choice) ? lanes(supplies.column(place, choice)[limit]) : splat(0);
      }
    }
  });
  for (int slot = 0; slot < LIMITS; ++slot) {
    basis.scale[slot] = divide(splat(1), rows.range[slot]);
    const Lanes missed = rows.range[slot] > splat(0) ? excess[slot] * basis.scale[slot] : splat(-1);
    const Where is_over = missed > splat(0);
    basis.held[slot] = {splat(-1), splat(2 * slot) + truth(is_over)};
    basis.amount[slot] = minimum(absolute(missed), splat(4));  // from 2 on it is out of reach
    basis.net_value[slot] = (is_over ? -rows.highest[slot] : rows.lowest[slot]) * rows.range[slot];
    UNROLL for (int limit = 0; limit < LIMITS; ++limit) basis.inverse[slot][limit] = splat(0);
    basis.inverse[slot][slot] = is_over ? splat(-1) : splat(1);
  }
}

// Sets the basis's shadow prices, and finds the variable that gains most at them. Its gain is 0 at the optimum.
DEVICE Entering price_variables(const Supplies& supplies, const Rows& rows, const Basis& basis, Lanes* prices) {
  Entering best = {{splat(-1), splat(0)}, splat(0)};
  Lanes size = rows.money;
  for (int limit = 0; limit < LIMITS; ++limit) {
    Lanes dual = splat(0);
    UNROLL for (int slot = 0; slot < LIMITS; ++slot) dual += basis.net_value[slot] * basis.inverse[slot][limit];
    prices[limit] = dual * basis.scale[limit];
    size += absolute(dual);
    best.consider(rows.lowest[limit] * rows.range[limit] - dual, splat(-1), splat(2 * limit));
    best.consider(dual - rows.highest[limit] * rows.range[limit], splat(-1), splat(2 * limit + 1));
  }
  for_each_best_choice(supplies, prices,
                       [&](int place, Lanes choice, Lanes gain) INLINED { best.consider(gain, splat(place), choice); });
  best.gain = best.gain > ROUNDING * size ? best.gain : splat(0);
  for (int slot = 0; slot < LIMITS; ++slot) {  // a variable that has a slot gains by rounding alone
    best.gain =
        (basis.held[slot].place == best.place) & (basis.held[slot].choice == best.choice) ? splat(0) : best.gain;
  }
  return best;
}

// How fast each slot's amount falls as the variable enters. Returns the variable's value.
DEVICE Lanes direction_of(const Supplies& supplies, const Rows& rows, const Basis& basis, Variable entering,
                          Lanes* falls) {
  const Where is_supply = entering.place >= splat(0);
  const Lanes place = maximum(entering.place, splat(0)), choice = is_supply ? entering.choice : splat(0);
  const Lanes key = is_supply ? pick(supplies.keys, place) : splat(0);
  Lanes net_value = is_supply ? supplies.entry(place, choice, CASH) - supplies.entry(place, key, CASH) : splat(0);
  UNROLL for (int slot = 0; slot < LIMITS; ++slot) falls[slot] = splat(0);
  for (int limit = 0; limit < LIMITS; ++limit) {
    const Lanes slack = truth(entering.choice == splat(2 * limit)),
                over = truth(entering.choice == splat(2 * limit + 1));
    const Lanes added = (supplies.entry(place, choice, limit) - supplies.entry(place, key, limit)) * basis.scale[limit];
    net_value += is_supply ? splat(0) : (slack * rows.lowest[limit] - over * rows.highest[limit]) * rows.range[limit];
    UNROLL for (int slot = 0; slot < LIMITS; ++slot) falls[slot] +=
        basis.inverse[slot][limit] * (is_supply ? added : slack - over);
  }
  return net_value;
}

// What runs out first as a variable enters: a slot's own variable, or the key of a slot's supply. With a slot of -1 it
// is the entering supply's key, and that supply has no slot.
struct Leaving {
  Lanes step, slot, falls, is_key;

  DEVICE void consider(Lanes its_amount, Lanes it_falls, Where counts, int its_slot, bool its_key) {
    const Lanes its_step = maximum(its_amount, splat(0)) / maximum(it_falls, splat(ROUNDING));
    const Where is_first = counts & (it_falls > splat(10 * ROUNDING)) & (its_step < step);
    step = is_first ? its_step : step;
    slot = is_first ? splat(its_slot) : slot;
    falls = is_first ? it_falls : falls;
    is_key = is_first ? splat(its_key) : is_key;
  }
};

DEVICE Leaving first_to_run_out(const Basis& basis, Variable entering, const Lanes* falls) {
  Leaving first = {splat(ENDLESS), splat(-1), splat(1), splat(0)};
  Lanes own_slots = splat(0);
  for (int slot = 0; slot < LIMITS; ++slot) {
    const Lanes place = basis.held[slot].place;
    Lanes rest = splat(1), rest_falls = truth(place == entering.place);
    own_slots += rest_falls;
    UNROLL for (int other = 0; other < LIMITS; ++other) {
      rest -= basis.held[other].place == place ? basis.amount[other] : splat(0);
      rest_falls -= basis.held[other].place == place ? falls[other] : splat(0);
    }
    first.consider(basis.amount[slot], falls[slot], place == place, slot, false);
    first.consider(rest, rest_falls, place >= splat(0), slot, true);
  }
  first.consider(splat(1), splat(1), (entering.place >= splat(0)) & (own_slots == splat(0)), -1, true);
  return first;
}

// Brings the variable in, in the lanes in which it gains. Where a key leaves, the variable in the slot of its supply
// becomes the key, and the entering one takes that slot.
DEVICE void pivot(const Supplies& supplies, const Rows& rows, Basis& basis, Entering entering) {
  Lanes falls[room(LIMITS)], row[room(LIMITS)];
  Lanes net_value = direction_of(supplies, rows, basis, entering, falls);
  const Leaving leaving = first_to_run_out(basis, entering, falls);
  const Where moves = (entering.gain > splat(0)) & (leaving.step < splat(ENDLESS));
  const Where changes_key = moves & (leaving.is_key != splat(0)), changes_slot = moves & (leaving.slot >= splat(0));
  Variable key = entering;
  Lanes key_net_value = splat(0);
  for (int slot = 0; slot < LIMITS; ++slot) {
    const Where leaves = leaving.slot == splat(slot);
    key = {leaves ? basis.held[slot].place : key.place, leaves ? basis.held[slot].choice : key.choice};
    key_net_value = leaves & changes_key ? basis.net_value[slot] : key_net_value;
  }
  const Lanes place = changes_key ? key.place : splat(0);
  add_at(supplies.keys, place, changes_key ? key.choice - pick(supplies.keys, place) : splat(0));
  net_value -= entering.place == key.place ? key_net_value : splat(0);

  UNROLL for (int limit = 0; limit < LIMITS; ++limit) row[limit] = splat(0);
  for (int slot = 0; slot < LIMITS; ++slot) {
    const Where is_of_supply = basis.held[slot].place == key.place;
    const Lanes part = (changes_key ? -truth(is_of_supply) : truth(leaving.slot == splat(slot))) / leaving.falls;
    UNROLL for (int limit = 0; limit < LIMITS; ++limit) row[limit] += part * basis.inverse[slot][limit];
    basis.net_value[slot] -= is_of_supply ? key_net_value : splat(0);
  }
  for (int slot = 0; slot < LIMITS; ++slot) {
    const Where enters = changes_slot & (leaving.slot == splat(slot));
    Variable& held = basis.held[slot];
    held = {enters ? entering.place : held.place, enters ? entering.choice : held.choice};
    basis.net_value[slot] = enters ? net_value : basis.net_value[slot];
    basis.amount[slot] = enters ? leaving.step : basis.amount[slot] - (moves ? leaving.step * falls[slot] : splat(0));
    UNROLL for (int limit = 0; limit < LIMITS; ++limit) {
      Lanes& entry = basis.inverse[slot][limit];
      entry = enters ? row[limit] : changes_slot ? entry - falls[slot] * row[limit] : entry;
    }
  }
}

// Writes the best shares, by place and choice. `prices` come as a guess at the limits' shadow prices, and go as those.
DEVICE void solve_supplies(const Supplies& supplies, const Rows& rows, int most_pivots, Lanes* prices, Pack* shares) {
  Basis basis;
  open_basis(supplies, rows, prices, basis);
  for (int pivots = 0;; ++pivots) {
    const Entering entering = price_variables(supplies, rows, basis, prices);
    if (pivots == most_pivots || !any_lane(entering.gain > splat(0))) break;
    pivot(supplies, rows, basis, entering);
  }
  for (int place = 0; place < supplies.count; ++place) {
    UNROLL for (int choice = 0; choice < CHOICES; ++choice) {
      lanes(shares[place * CHOICES + choice]) = truth(lanes(supplies.keys[place]) == splat(choice));
    }
  }
  for (int slot = 0; slot < LIMITS; ++slot) {
    const Where is_supply = basis.held[slot].place >= splat(0);
    const Lanes place = maximum(basis.held[slot].place, splat(0)), share = is_supply ? basis.amount[slot] : splat(0);
    add_at(shares, is_supply ? place * real(CHOICES) + basis.held[slot].choice : splat(0), share);
    add_at(shares, is_supply ? place * real(CHOICES) + pick(supplies.keys, place) : splat(0), -share);
  }
}
