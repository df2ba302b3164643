// Sums and tallies over 32-bit indices, which NumPy would first widen.
#include "kernel.h"

using namespace lattune;

namespace {

// Calls visit(row, column) for each 1 of a matrix, and done(row) at the end of each row. Row r has
// its ones at columns[offsets[r] - base : offsets[r + 1] - base].
template <class Column, class Visit, class Done>
void each_one(const In<int32_t>& offsets, size_t base, const In<Column>& columns, size_t width,
              Visit visit, Done done) {
  const int32_t* offset = offsets.data();
  const Column* column = columns.data();
  const size_t ones = columns.size();
  for (size_t row = 0, rows = offsets.size() - 1; row < rows; done(row++)) {
    const size_t begin = offset[row] - base, end = offset[row + 1] - base;
    require(begin <= end && end <= ones, "offsets are out of order");
    for (size_t at = begin; at < end; ++at) {
      require(static_cast<size_t>(column[at]) < width, "a column is out of range");
      visit(row, column[at]);
    }
  }
}

template <class Column>
Out<double> row_sums(In<int32_t> offsets, size_t base, In<Column> columns, In<double> of_column) {
  require(offsets.size() > 0, "bad sizes");
  Buffer<double> sums(offsets.size() - 1);
  {
    nb::gil_scoped_release released;
    const double* value = of_column.data();
    double sum = 0, *out = sums.data();
    each_one(
        offsets, base, columns, of_column.size(),
        [&](size_t, int32_t column) { sum += value[column]; },
        [&](size_t row) { out[row] = std::exchange(sum, 0); });
  }
  return to_numpy(std::move(sums));
}

template <class Column>
Out<double> column_sums(In<int32_t> offsets, size_t base, In<Column> columns, In<double> of_row,
                        size_t width) {
  require(offsets.size() == of_row.size() + 1, "bad sizes");
  Buffer<double> sums(width, 0);
  {
    nb::gil_scoped_release released;
    const double* value = of_row.data();
    double* out = sums.data();
    each_one(
        offsets, base, columns, width,
        [&](size_t row, int32_t column) { out[column] += value[row]; }, [](size_t) {});
  }
  return to_numpy(std::move(sums));
}

// How often each of the `size` numbers from `least` occurs.
Out<int32_t> tally(In<int32_t> numbers, int32_t least, size_t size) {
  require(numbers.size() <= INT32_MAX, "too many numbers");
  Buffer<int32_t> count;
  {
    nb::gil_scoped_release released;
    count.assign(size, 0);
    const int32_t* number = numbers.data();
    for (size_t i = 0, end = numbers.size(); i < end; ++i) {
      size_t place = static_cast<size_t>(int64_t{number[i]} - least);
      require(place < size, "a number is out of range");
      ++count[place];
    }
  }
  return to_numpy(std::move(count));
}

// (number, part, count) for each number that occurs in a part, part by part. Part p has
// numbers[offsets[p] : offsets[p + 1]]; those outside the `size` from `least` are left out.
nb::tuple tally_parts(In<int32_t> numbers, In<int64_t> offsets, int32_t least, size_t size) {
  Buffer<int32_t> found, part, count;
  {
    nb::gil_scoped_release released;
    const int32_t* number = numbers.data();
    Buffer<int32_t> seen(size + 1, 0);  // the last place takes those outside
    auto place = [&](int32_t n) { return std::min(size, static_cast<size_t>(int64_t{n} - least)); };
    found.resize(numbers.size() + 1);
    part.reserve(numbers.size());
    count.reserve(numbers.size());
    size_t used = 0;
    for (size_t p = 0; p + 1 < offsets.size(); ++p) {
      const size_t begin = offsets(p), end = offsets(p + 1);
      require(used <= begin && begin <= end && end <= numbers.size(), "offsets are out of order");
      seen[size] = 1;
      for (size_t i = begin; i < end; ++i) {
        found[used] = number[i];
        used += seen[place(number[i])]++ == 0;
      }
      part.resize(used, static_cast<int32_t>(p));
      for (size_t i = count.size(); i < used; ++i) {
        count.push_back(std::exchange(seen[place(found[i])], 0));
      }
    }
    found.resize(used);
  }
  return numpy_tuple(found, part, count);
}

}  // namespace

LATTUNE_KERNELS(m) {
  m.def("row_sums", row_sums<int32_t>);
  m.def("row_sums", row_sums<uint16_t>);
  m.def("column_sums", column_sums<int32_t>);
  m.def("column_sums", column_sums<uint16_t>);
  m.def("tally", tally);
  m.def("tally_parts", tally_parts);
}
