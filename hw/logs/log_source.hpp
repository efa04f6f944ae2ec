#pragma once

#include <memory>
#include <string>

#include "lobula/estimators/core/parameters.hpp"
#include "lobula/estimators/core/rig.hpp"
#include "lobula/estimators/core/source.hpp"

namespace lobula {

struct LogMapping;

/// A rig file's `log:` block: where in a recorded flight each sensor's data is.
class LogOptions {
 public:
  static std::shared_ptr<LogOptions> make_default();

  virtual ~LogOptions() = default;
  virtual void declare(Parameters& parameters) = 0;
  /// Opens a log, whose format is told from its content. Throws InputError.
  virtual std::unique_ptr<Source> open(const std::string& path, const Rig& rig) const = 0;
  virtual const LogMapping& mapping() const = 0;
};

/// As LogOptions::open, for a mapping that is made in code.
std::unique_ptr<Source> open_log(const std::string& path, const Rig& rig, const LogMapping& mapping);

/// For each sensor, and for truth: its name, and where in a log it was found.
using LogOrigins = std::vector<std::pair<std::string, std::string>>;

struct FittedLog {
  std::unique_ptr<Source> source;
  LogOrigins origins;
};

/// As `open_log`, and gives each sensor of the rig the rate at which it was logged.
FittedLog open_log_and_fit(const std::string& path, Rig& rig, const LogMapping& mapping);

}  // namespace lobula
