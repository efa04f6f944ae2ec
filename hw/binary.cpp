#include "lobula/hw/binary.hpp"

#include <cmath>
#include <cstdint>
#include <limits>

namespace lobula {
namespace {

/// Calls `action` with a zero of the C++ type.
template <class Action>
auto with_packed_type(PackedType type, const Action& action) {
  // clang-format off
  switch (type) {
    case PackedType::u8: return action(std::uint8_t{});
    case PackedType::i8: return action(std::int8_t{});
    case PackedType::u16: return action(std::uint16_t{});
    case PackedType::i16: return action(std::int16_t{});
    case PackedType::u32: return action(std::uint32_t{});
    case PackedType::i32: return action(std::int32_t{});
    case PackedType::u64: return action(std::uint64_t{});
    case PackedType::i64: return action(std::int64_t{});
    case PackedType::f32: return action(float{});
    case PackedType::f64: break;
  }
  // clang-format on
  return action(double{});
}

template <class Number>
Number saturated(double value) {
  using Limits = std::numeric_limits<Number>;
  if constexpr (Limits::is_integer) {
    if (std::isnan(value)) return 0;
    value = std::round(value);
    if (value <= static_cast<double>(Limits::lowest())) return Limits::lowest();
    if (value >= static_cast<double>(Limits::max())) return Limits::max();
  }
  return static_cast<Number>(value);
}

}  // namespace

std::size_t size_of(PackedType type) {
  return with_packed_type(type, [](auto zero) { return sizeof(zero); });
}

double load_packed(PackedType type, const char* bytes) {
  return with_packed_type(type,
                          [&](auto zero) { return static_cast<double>(load_packed<decltype(zero)>(bytes)); });
}

double PackedField::load(const char* record) const { return load_packed(type, record + offset); }

void PackedField::store(char* record, double value) const {
  with_packed_type(type, [&](auto zero) {
    const auto number = saturated<decltype(zero)>(value);
    std::memcpy(record + offset, &number, sizeof(number));
  });
}

}  // namespace lobula
