#pragma once

// Little-endian numbers packed without padding, as logs and MAVLink hold them.

#include <bit>
#include <cstddef>
#include <cstring>
#include <string>

namespace lobula {

static_assert(std::endian::native == std::endian::little);

template <class Number>
Number load_packed(const char* bytes) {
  Number number{};
  std::memcpy(&number, bytes, sizeof(Number));
  return number;
}

enum class PackedType { u8, i8, u16, i16, u32, i32, u64, i64, f32, f64 };

std::size_t size_of(PackedType type);

double load_packed(PackedType type, const char* bytes);

/// One number of a record. An element of an array is named like `q[0]`.
struct PackedField {
  std::string name;
  PackedType type = PackedType::u8;
  std::size_t offset = 0;

  double load(const char* record) const;
  /// An integer field takes the nearest value that it can hold, and 0 for NaN.
  void store(char* record, double value) const;
};

}  // namespace lobula
