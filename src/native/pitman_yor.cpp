// Gibbs sampling of the seating in a hierarchy of Pitman-Yor restaurants (Teh, 2006).
// estimate/pitman_yor/franchise.py describes the arrays. Here, level 0 is that of the unigrams.
#include <nanobind/stl/array.h>

#include <array>

#include "kernel.h"
#include "random.h"

namespace lattune {
namespace {

using Layout = std::array<In<int32_t>, 5>;
using Seating = std::array<In<int32_t>, 3>;
constexpr const char* MISFIT = "a seating does not fit its n-grams";

// An n-gram's tables of two or more: pairs of (size, how many), largest first, then zeros.
struct Histogram {
  int32_t *begin, *end;

  bool holds(const int32_t* pair) const { return pair < end && pair[1]; }

  void insert(int32_t* pair, int32_t size) {
    for (int32_t number = 1; number; pair += 2) {
      require(pair < end, MISFIT);
      std::swap(size, pair[0]);
      std::swap(number, pair[1]);
    }
  }

  void drop_one(int32_t* pair) {
    if (--pair[1]) return;
    for (; holds(pair + 2); pair += 2) std::copy_n(pair + 2, 2, pair);
    pair[0] = pair[1] = 0;
  }

  void shrink(int32_t* pair) {
    int32_t size = pair[0] - 1;
    if (size == 1) return drop_one(pair);
    if (holds(pair + 2) && pair[2] == size) {
      ++pair[3];
      drop_one(pair);
    } else if (pair[1] == 1) {
      --pair[0];
    } else {
      --pair[1];
      insert(pair + 2, size);
    }
  }

  // The place after the last pair stands for a table of one.
  void grow(int32_t* pair) {
    bool listed = holds(pair);
    int32_t size = listed ? pair[0] + 1 : 2;
    if (pair > begin && pair[-2] == size) {
      ++pair[-1];
      if (listed) drop_one(pair);
    } else if (listed && pair[1] == 1) {
      ++pair[0];
    } else {
      if (listed) --pair[1];
      insert(pair, size);
    }
  }
};

struct Totals {
  int32_t customers = 0, tables = 0;
};

struct Franchise {
  const int32_t *starts, *restaurant, *parent, *first_slot, *observed;
  const double *d, *theta;
  size_t levels, size;
  std::vector<Totals> totals;

  Franchise(const Layout& layout, const Seating& seating, In<double> discount, In<double> strength)
      : starts(layout[0].data()), restaurant(layout[1].data()), parent(layout[2].data()),
        first_slot(layout[3].data()), observed(layout[4].data()), d(discount.data()),
        theta(strength.data()), levels(layout[0].size() - 1), size(layout[1].size()) {
    require(levels && levels <= discount.size() && levels <= strength.size(), MISFIT);
    for (auto* array : {&layout[2], &layout[4], &seating[0], &seating[1]})
      require(array->size() == size, MISFIT);
    require(size && !starts[0] && size_t(starts[levels]) == size && layout[3].size() == size + 1 &&
                !first_slot[0] && 2 * size_t(first_slot[size]) == seating[2].size() &&
                size_t(restaurant[size - 1]) < size, MISFIT);
    totals.resize(restaurant[size - 1] + 1);
    const int32_t *customers = seating[0].data(), *tables = seating[1].data();
    for (size_t n = 0; n < levels; ++n) {
      require(starts[n] <= starts[n + 1] && size_t(starts[n + 1]) <= size, MISFIT);
      require(d[n] >= 0 && d[n] < 1 && theta[n] >= 0 && theta[n] < HUGE_VAL, "bad d or theta");
      for (int32_t e = starts[n]; e < starts[n + 1]; ++e) {
        require(size_t(restaurant[e]) < totals.size() && first_slot[e] <= first_slot[e + 1] &&
                    (!n || (parent[e] >= starts[n - 1] && parent[e] < starts[n])), MISFIT);
        totals[restaurant[e]].customers += customers[e];
        totals[restaurant[e]].tables += tables[e];
      }
    }
  }

  // Every word but <s> is alike in the base distribution.
  double base() const { return 1.0 / (starts[1] - 1); }

  double prob(size_t n, int32_t e, int32_t customers, int32_t tables, double below) const {
    Totals all = totals[restaurant[e]];
    if (!all.customers) return below;
    return (customers - d[n] * tables + (theta[n] + d[n] * all.tables) * below) /
           (theta[n] + all.customers);
  }
};

class Sampler : public Franchise {
 public:
  Buffer<int32_t> customers, tables, slots;

  Sampler(const Layout& layout, const Seating& seating, In<double> discount, In<double> strength,
          uint64_t seed)
      : Franchise(layout, seating, discount, strength), customers(copy(seating[0])),
        tables(copy(seating[1])), slots(copy(seating[2])), random_(seed), below_(levels, base()) {}

  void admit(int32_t word, int32_t arrivals) {
    for (; arrivals > 0; --arrivals) seat(0, word);
    for (; arrivals < 0; ++arrivals) unseat(0, word);
  }

  // A lone customer has no choice. What stands for it below is reseated with that level.
  void reseat(size_t n) {
    if (has_one_table(n)) return;
    for (int32_t e = starts[n]; e < starts[n + 1]; ++e) {
      if (customers[e] < 2) continue;
      bool stale = true;
      for (int32_t left = customers[e]; left; --left) {
        if (unseat(n, e) || stale) look_below(n, e);
        stale = seat(n, e);
      }
    }
  }

  // Draws Teh's auxiliary variables, and adds up 1 - y, 1 - z, y and -ln x.
  std::array<double, 4> auxiliary_sums(size_t n) {
    int64_t not_y = 0, not_z = 0, y = 0;
    double minus_ln_x = 0;
    for (int32_t e = starts[n]; !has_one_table(n) && e < starts[n + 1]; ++e) {
      Histogram sizes = histogram(e);
      for (int32_t* pair = sizes.begin; d[n] > 0 && sizes.holds(pair); pair += 2) {
        not_z += pair[1];  // z is 0 for j = 1
        for (int32_t j = 2; j < pair[0]; ++j)
          for (int32_t k = 0; k < pair[1]; ++k) not_z += random_.uniform() * (j - d[n]) >= j - 1;
      }
      Totals all = totals[restaurant[e]];
      if (all.customers < 2 || (e > starts[n] && restaurant[e] == restaurant[e - 1])) continue;
      double first = random_.gamma(theta[n] + 1);
      minus_ln_x += std::log(1 + random_.gamma(all.customers - 1) / first);
      for (int32_t i = 1; i < all.tables; ++i)
        ++(random_.uniform() * (theta[n] + d[n] * i) < theta[n] ? y : not_y);
    }
    return {double(not_y), double(not_z), double(y), minus_ln_x};
  }

 private:
  Random random_;
  std::vector<double> below_;  // per level, the current word's probability one level down

  static Buffer<int32_t> copy(In<int32_t> array) {
    return Buffer<int32_t>(array.data(), array.data() + array.size());
  }

  bool has_one_table(size_t n) const { return theta[n] == 0; }

  Histogram histogram(int32_t e) {
    return {slots.data() + 2 * size_t(first_slot[e]), slots.data() + 2 * size_t(first_slot[e + 1])};
  }

  void look_below(size_t n, int32_t e) {
    if (!n) return;
    look_below(n - 1, e = parent[e]);
    below_[n] = prob(n - 1, e, customers[e], tables[e], below_[n - 1]);
  }

  // Takes a random customer away. True if that closes a table.
  bool unseat(size_t n, int32_t e) {
    Totals& all = totals[restaurant[e]];
    double rest = random_.uniform() * customers[e];
    --customers[e];
    --all.customers;
    Histogram sizes = histogram(e);
    for (int32_t* pair = sizes.begin; sizes.holds(pair); pair += 2) {
      if ((rest -= double(pair[0]) * pair[1]) >= 0) continue;
      sizes.shrink(pair);
      return false;
    }
    --tables[e];
    --all.tables;
    if (n) unseat(n - 1, parent[e]);
    return true;
  }

  // Adds a customer. True if that opens a table.
  bool seat(size_t n, int32_t e) {
    Totals& all = totals[restaurant[e]];
    double old = customers[e] - d[n] * tables[e];
    double fresh = has_one_table(n) ? 0 : (theta[n] + d[n] * all.tables) * below_[n];
    double rest = random_.uniform() * (old + fresh);
    ++customers[e];
    ++all.customers;
    if (rest >= old) {
      ++tables[e];
      ++all.tables;
      if (n) seat(n - 1, parent[e]);
      return true;
    }
    Histogram sizes = histogram(e);
    int32_t* pair = sizes.begin;
    // The last table also takes what rounding leaves.
    for (int32_t later = tables[e]; sizes.holds(pair); pair += 2)
      if ((rest -= (pair[0] - d[n]) * pair[1]) < 0 || !(later -= pair[1])) break;
    sizes.grow(pair);
    return false;
  }
};

// Admits `arrivals` (one per word, or none) to the unigram restaurant, and then reseats the levels
// from the top down to `lowest`. Returns the new seating, and four auxiliary sums per level.
nb::tuple pitman_yor_sweep(Layout layout, Seating seating, In<double> discount, In<double> strength,
                           In<int32_t> arrivals, size_t lowest, uint64_t seed) {
  Buffer<int32_t> customers, tables, slots;
  std::vector<double> sums(4 * discount.size());
  {
    nb::gil_scoped_release released;
    Sampler sampler(layout, seating, discount, strength, seed);
    require(arrivals.size() <= size_t(sampler.starts[1]), MISFIT);
    for (size_t word = 0; word < arrivals.size(); ++word) sampler.admit(word, arrivals(word));
    for (size_t n = sampler.levels; n-- > lowest;) sampler.reseat(n);
    for (size_t n = lowest; n < sampler.levels; ++n) {
      auto own = sampler.auxiliary_sums(n);
      std::copy(own.begin(), own.end(), &sums[4 * n]);
    }
    customers.swap(sampler.customers);
    tables.swap(sampler.tables);
    slots.swap(sampler.slots);
  }
  return numpy_tuple(customers, tables, slots, sums);
}

// Each n-gram's probability, and the ln likelihood of the observations from level `lowest` up.
nb::tuple pitman_yor_predict(Layout layout, Seating seating, In<double> discount,
                             In<double> strength, size_t lowest) {
  Buffer<double> prob;
  double ln_likelihood = 0, product = 1;  // most n-grams occur once, and can share a logarithm
  {
    nb::gil_scoped_release released;
    Franchise all(layout, seating, discount, strength);
    const int32_t *customers = seating[0].data(), *tables = seating[1].data();
    prob.resize(all.size);
    for (size_t n = 0; n < all.levels; ++n) {
      for (int32_t e = all.starts[n]; e < all.starts[n + 1]; ++e) {
        prob[e] = all.prob(n, e, customers[e], tables[e], n ? prob[all.parent[e]] : all.base());
        if (n < lowest || !all.observed[e]) continue;
        if (all.observed[e] > 1) ln_likelihood += all.observed[e] * std::log(prob[e]);
        else if ((product *= prob[e]) < 1e-200)
          ln_likelihood += std::log(std::exchange(product, 1));
      }
    }
  }
  return nb::make_tuple(to_numpy(std::move(prob)), ln_likelihood + std::log(product));
}

Out<double> gamma_draws(In<double> shapes, uint64_t seed) {
  Random random(seed);
  std::vector<double> draws;
  for (size_t i = 0; i < shapes.size(); ++i) {
    require(shapes(i) >= 1 && shapes(i) < HUGE_VAL, "a shape is not finite and at least 1");
    draws.push_back(random.gamma(shapes(i)));
  }
  return to_numpy(std::move(draws));
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("pitman_yor_sweep", pitman_yor_sweep);
  m.def("pitman_yor_predict", pitman_yor_predict);
  m.def("gamma_draws", gamma_draws);
}

}  // namespace lattune
