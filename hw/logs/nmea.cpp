// NMEA 0183: RMC sentences give the date, position, speed and course; GGA sentences add the altitude.

#include "lobula/hw/logs/nmea.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <chrono>
#include <cmath>
#include <optional>

#include "lobula/estimators/core/error.hpp"
#include "lobula/estimators/core/units.hpp"
#include "lobula/files/text.hpp"
#include "lobula/hw/logs/formats.hpp"

namespace lobula {
namespace {

struct Fix {
  enum Value { latitude, longitude, altitude, speed, course };
  double time_s = 0;  ///< From the first day's midnight.
  std::array<double, 5> values{kNan, kNan, kNan, kNan, kNan};
};

/// The fix that a sentence belongs to: the last one, or a new one.
Fix& fix_at(std::vector<Fix>& fixes, double time_of_day_s) {
  const double last_s = fixes.empty() ? time_of_day_s : fixes.back().time_s;
  const double time_s = last_s + std::remainder(time_of_day_s - last_s, kSecondsPerDay);
  if (fixes.empty() || std::abs(time_s - last_s) > 1e-4) fixes.push_back({time_s});
  return fixes.back();
}

/// Takes the next stretch that starts as a sentence does, as in `$GPRMC,`, up to the next `$` or unprintable
/// byte. Empty at the end.
std::string_view take_sentence(std::string_view& text) {
  for (std::size_t start = text.find('$'); start != std::string_view::npos; start = text.find('$')) {
    text.remove_prefix(start);
    const auto* end = std::find_if(text.begin() + 1, text.end(), [](unsigned char letter) {
      return letter == '$' || std::isprint(letter) == 0;
    });
    const std::string_view sentence(text.begin(), end);
    text.remove_prefix(sentence.size());
    const std::size_t comma = sentence.find_first_not_of("$ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789");
    if (comma >= 5 && comma < sentence.size() && sentence[comma] == ',') return sentence;
  }
  return {};
}

template <class Parse>
bool has_sentence(std::string_view text, const Parse& parse) {
  for (std::string_view next = take_sentence(text); !next.empty(); next = take_sentence(text)) {
    if (parse(next)) return true;
  }
  return false;
}

}  // namespace

NmeaSentence::NmeaSentence(std::string_view body) {
  for (std::string_view& field : fields_) {
    field = body.substr(0, body.find(','));
    body.remove_prefix(std::min(field.size() + 1, body.size()));
  }
}

std::optional<NmeaSentence> NmeaSentence::parse(std::string_view line) {
  const std::size_t start = line.find('$');
  const std::size_t star = line.find('*', start);
  if (star == std::string_view::npos || line.size() < star + 3) return std::nullopt;
  const std::string_view body = line.substr(start + 1, star - start - 1);
  std::uint8_t sum = 0;
  if (std::from_chars(&line[star + 1], &line[star + 1] + 2, sum, 16).ec != std::errc{}) return std::nullopt;
  for (const char letter : body) sum ^= static_cast<std::uint8_t>(letter);
  if (sum != 0) return std::nullopt;
  return NmeaSentence(body);
}

std::optional<NmeaSentence> NmeaSentence::parse_unchecked(std::string_view sentence) {
  if (sentence.find('*') != std::string_view::npos) return std::nullopt;
  const NmeaSentence parsed(sentence.substr(1));
  const auto commas = std::count(sentence.begin(), sentence.end(), ',');
  const bool is_whole = parsed.is("RMC") ? commas >= 11 && commas <= 13 : parsed.is("GGA") && commas == 14;
  return is_whole ? std::optional(parsed) : std::nullopt;
}

double NmeaSentence::number(std::size_t index) const { return parse_number(text(index)).value_or(kNan); }

double NmeaSentence::angle_deg(std::size_t index) const {
  const double sign = text(index + 1) == "S" || text(index + 1) == "W" ? -1 : 1;
  return sign * (std::floor(number(index) / 100) + std::fmod(number(index), 100) / 60);
}

double NmeaSentence::time_of_day_s() const {
  const double hhmmss = number(1);
  return 3600 * std::floor(hhmmss / 1e4) + 60 * std::fmod(std::floor(hhmmss / 100), 100) +
         std::fmod(hhmmss, 100);
}

double NmeaSentence::midnight_s() const {
  if (!(number(9) >= 0 && number(9) < 1e6)) return kNan;
  const auto ddmmyy = static_cast<unsigned>(number(9));
  const int year = static_cast<int>(ddmmyy % 100);
  const std::chrono::year_month_day date{std::chrono::year(year + (year < 80 ? 2000 : 1900)),
                                         std::chrono::month(ddmmyy / 100 % 100),
                                         std::chrono::day(ddmmyy / 10000)};
  if (!date.ok()) return kNan;
  return kSecondsPerDay * static_cast<double>(std::chrono::sys_days(date).time_since_epoch().count());
}

bool is_nmea(std::string_view text) {
  const std::string_view head = text.substr(0, 1 << 16);
  return has_sentence(head, NmeaSentence::parse) || has_sentence(head, NmeaSentence::parse_unchecked);
}

void read_nmea(std::string_view text, Recording& recording) {
  std::vector<Fix> fixes;
  double first_midnight_s = 0;
  // Among sentences with checksums, one without is cut short.
  const bool has_checksums = has_sentence(text, NmeaSentence::parse);
  for (std::string_view next = take_sentence(text); !next.empty(); next = take_sentence(text)) {
    const auto sentence = has_checksums ? NmeaSentence::parse(next) : NmeaSentence::parse_unchecked(next);
    const bool is_used = next.substr(3).starts_with("RMC") || next.substr(3).starts_with("GGA");
    if (!sentence && (has_checksums || is_used)) ++recording.corrupt_stretches;
    if (!sentence || !std::isfinite(sentence->time_of_day_s())) continue;

    if (!sentence->has_fix()) continue;
    const bool is_rmc = sentence->is("RMC");
    Fix& fix = fix_at(fixes, sentence->time_of_day_s());
    fix.values[Fix::latitude] = sentence->angle_deg(is_rmc ? 3 : 2);
    fix.values[Fix::longitude] = sentence->angle_deg(is_rmc ? 5 : 4);
    if (!is_rmc) {
      fix.values[Fix::altitude] = sentence->number(9);
      continue;
    }
    fix.values[Fix::speed] = kKnotMps * sentence->number(7);
    fix.values[Fix::course] = sentence->number(8);
    if (first_midnight_s == 0 && std::isfinite(sentence->midnight_s())) {
      first_midnight_s = sentence->midnight_s() - (fix.time_s - sentence->time_of_day_s());
    }
  }
  if (fixes.empty()) throw InputError(recording.path + ": no RMC or GGA sentence holds a valid fix");

  Series series{"NMEA", {"latitude", "longitude", "altitude", "speed", "course"}, fixes.size(), {}, {}};
  for (const Fix& fix : fixes) series.stamp_s.push_back(first_midnight_s + fix.time_s);
  series.values = [fixes = std::move(fixes)](std::size_t index) {
    std::vector<double> values(fixes.size());
    for (std::size_t row = 0; row < fixes.size(); ++row) values[row] = fixes[row].values.at(index);
    return values;
  };
  recording.series.push_back(std::move(series));
}

}  // namespace lobula
