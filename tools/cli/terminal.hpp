#pragma once

#include <chrono>
#include <string>
#include <vector>

namespace lobula::cli {

/// From now on Ctrl-C, or a request to terminate, only sets a flag. A second one ends the program at once.
void catch_interrupts();
bool interrupted();

/// A bar on standard error, with the time left. It appears only once the work proves long; when standard
/// error is not a terminal, it is a line now and then.
class ProgressBar {
 public:
  explicit ProgressBar(std::string label);
  ~ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;

  /// The time left is judged from the progress since the first call.
  void update(double fraction);

 private:
  using Clock = std::chrono::steady_clock;

  std::string label_;
  bool on_terminal_;
  Clock::time_point start_ = Clock::now();
  Clock::time_point next_draw_;
  double first_fraction_ = -1;
  bool drawn_ = false;
};

/// Three significant digits; "-" for NaN.
std::string short_number(double value);
/// Prints rows in aligned columns: the first to the left, the others to the right unless `all_left`.
void print_table(const std::vector<std::vector<std::string>>& rows, bool all_left = false);
void print_log_origins(const std::vector<std::pair<std::string, std::string>>& origins);
void print_warnings(const std::vector<std::string>& warnings);

}  // namespace lobula::cli
