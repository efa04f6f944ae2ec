#pragma once

#include <array>
#include <optional>
#include <string_view>

namespace lobula {

inline constexpr double kSecondsPerDay = 86400;
inline constexpr double kKnotMps = 1852.0 / 3600;

/// The first fields of a sentence of NMEA 0183. It points into the line that it was read from.
class NmeaSentence {
 public:
  /// Nothing if the checksum fails. Loggers may put text of their own before the `$`.
  static std::optional<NmeaSentence> parse(std::string_view line);
  /// For a log without checksums: nothing unless it is an RMC or GGA sentence with all of its fields.
  static std::optional<NmeaSentence> parse_unchecked(std::string_view sentence);

  /// From any talker, except a maker's own sentences such as PGRMC.
  bool is(std::string_view type) const { return fields_[0].ends_with(type) && !fields_[0].starts_with('P'); }
  /// Whether it is an RMC or GGA sentence with a valid position.
  bool has_fix() const { return (is("RMC") && text(2) == "A") || (is("GGA") && number(6) > 0); }
  std::string_view text(std::size_t index) const { return fields_.at(index); }
  double number(std::size_t index) const;
  /// From `dddmm.mmm` and the hemisphere after it.
  double angle_deg(std::size_t index) const;
  double time_of_day_s() const;
  /// The Unix time at the start of an RMC sentence's day.
  double midnight_s() const;

 private:
  explicit NmeaSentence(std::string_view body);

  std::array<std::string_view, 10> fields_;
};

}  // namespace lobula
