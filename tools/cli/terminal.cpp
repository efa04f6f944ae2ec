#include "lobula/tools/cli/terminal.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <csignal>

namespace lobula::cli {
namespace {

std::atomic<bool> interrupt_flag = false;

std::string as_duration(double seconds) {
  if (seconds < 90) return fmt::format("{:.0f} s", seconds);
  return seconds < 5400 ? fmt::format("{:.0f} min", seconds / 60) : fmt::format("{:.1f} h", seconds / 3600);
}

std::size_t letters_in(const std::string& text) {
  return std::count_if(text.begin(), text.end(), [](char byte) { return (byte & 0xC0) != 0x80; });
}

}  // namespace

void catch_interrupts() {
  struct sigaction action {};
  action.sa_handler = [](int /*signal*/) { interrupt_flag = true; };
  action.sa_flags = SA_RESETHAND | SA_RESTART;
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    // A signal that is ignored, as under nohup, stays so.
    struct sigaction before {};
    sigaction(signal, nullptr, &before);
    if (signal != SIGHUP || before.sa_handler != SIG_IGN) sigaction(signal, &action, nullptr);
  }
}

bool interrupted() { return interrupt_flag; }

ProgressBar::ProgressBar(std::string label)
    : label_(std::move(label)),
      on_terminal_(isatty(STDERR_FILENO) != 0),
      next_draw_(start_ + std::chrono::seconds(on_terminal_ ? 1 : 10)) {}

ProgressBar::~ProgressBar() {
  if (drawn_ && on_terminal_) std::fputs("\r\x1b[K", stderr);
}

void ProgressBar::update(double fraction) {
  if (first_fraction_ < 0) first_fraction_ = fraction;
  const Clock::time_point now = Clock::now();
  if (now < next_draw_ || fraction <= first_fraction_) return;
  next_draw_ = now + std::chrono::milliseconds(on_terminal_ ? 100 : 10'000);
  drawn_ = true;
  fraction = std::min(fraction, 1.0);
  const double left_s =
      std::chrono::duration<double>(now - start_).count() * (1 - fraction) / (fraction - first_fraction_);
  fmt::print(stderr, "{}{} [{:<30}] {:3.0f} %, {} left{}", on_terminal_ ? "\r" : "", label_,
             std::string(static_cast<std::size_t>(30 * fraction), '#'), 100 * fraction, as_duration(left_s),
             on_terminal_ ? "\x1b[K" : "\n");
}

std::string short_number(double value) {
  if (std::isnan(value)) return "-";
  return std::abs(value) >= 999.5 && std::abs(value) < 1e7 ? fmt::format("{:.0f}", value)
                                                           : fmt::format("{:.3g}", value);
}

void print_table(const std::vector<std::vector<std::string>>& rows, bool all_left) {
  std::vector<std::size_t> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t column = 0; column < row.size(); ++column)
      widths[column] = std::max(widths[column], letters_in(row[column]));
  }
  for (const auto& row : rows) {
    std::string line;
    for (std::size_t column = 0; column < row.size(); ++column) {
      const std::string padding(widths[column] - letters_in(row[column]), ' ');
      line.append("  ").append(column == 0 || all_left ? row[column] + padding : padding + row[column]);
    }
    fmt::print("{}\n", line.substr(0, line.find_last_not_of(' ') + 1));
  }
}

void print_log_origins(const std::vector<std::pair<std::string, std::string>>& origins) {
  if (origins.empty()) return;
  std::vector<std::vector<std::string>> rows;
  rows.reserve(origins.size());
  for (const auto& [name, origin] : origins) rows.push_back({name, origin});
  fmt::print("From the log:\n");
  print_table(rows, true);
}

void print_warnings(const std::vector<std::string>& warnings) {
  for (const std::string& warning : warnings) fmt::print(stderr, "warning: {}\n", warning);
}

}  // namespace lobula::cli
