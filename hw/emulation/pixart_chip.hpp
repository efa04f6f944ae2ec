#pragma once

#include <array>
#include <optional>

#include "lobula/hw/emulation/targets.hpp"

namespace lobula::emulation {

/// What a flow chip looks at.
struct FlowScene {
  double right_radps = 0;
  double down_radps = 0;
  double quality = 1;  ///< Of the texture, from 0 to 1.
  double light_lux = 500;
};

/// A PAW3903 or a PMW3901. It tracks only after a reset, a read of its motion registers and exactly one of
/// the prescribed tables with its waits. How shutter and SQUAL follow the light is a guess that fits the
/// documented thresholds.
class PixartChip : public SpiTarget {
 public:
  enum class Model { paw3903, pmw3901 };

  explicit PixartChip(Model model = Model::paw3903)
      : counts_per_rad(model == Model::paw3903 ? 469.06 : 488.3), model_(model) {}

  double counts_per_rad;
  std::uint8_t product_id = 0x49;
  /// As on the chip, motion shows only at the end of each frame. Without this it shows at once.
  bool whole_frames = true;

  /// Holds from `time_s` on.
  void set_scene(double time_s, const FlowScene& scene) {
    track_until(time_s);
    scene_ = scene;
  }

  /// 0 bright, 1 low, 2 super low; none until a whole table is loaded.
  std::optional<int> light_mode() const { return mode_; }
  int resets() const { return resets_; }

  void select() override {
    selected_ = true;
    position_ = 0;
  }
  void deselect() override { selected_ = false; }

  std::uint8_t exchange(std::uint8_t sent, double time_s, const SpiSettings& settings) override {
    if (!plugged() || !selected_) return 0xFF;
    track_until(time_s);
    const int position = position_++;
    const double gap_us = 1e6 * (time_s - last_byte_end_s_) + 1e-3;
    last_byte_end_s_ = time_s + 8 / settings.clock_hz;
    if (position == 0) {
      spoiled_ = false;
      check(gap_us >= least_gap_us((sent & 0x80) != 0), "too soon after the last access");
      check(time_s >= awake_s_, "accessed during its reset");
      address_ = sent;
    }
    check(settings.mode == 3, "not SPI mode 3");
    check(settings.clock_hz <= 2e6, "SPI clock above 2 MHz");
    if (position == 0) return 0xFF;
    if ((address_ & 0x80) != 0) {
      check(position == 1, "more than one byte written");
      if (!spoiled_) write_register(address_ & 0x7F, sent, time_s);
      return 0xFF;
    }
    const bool burst = address_ == 0x16 && page_ == 0;
    if (position == 1)
      check(gap_us >= (paw3903() ? 2 : burst ? 50 : 35), "data read too soon after the address");
    check(position <= (burst ? 12 : 1), "read past the end");
    if (spoiled_) return 0xA5;
    if (burst && position == 1) latch();
    return burst ? burst_[position - 1] : read_register(address_);
  }

 private:
  struct Table {
    Model model;
    int mode;
    std::uint32_t
        hash;  ///< FNV-1a of its registers and values, so that this is no copy of the driver's table.
    int writes;
    std::array<int, 2> waits_after;  ///< Counts of writes.
    double wait_s;
  };
  static constexpr std::uint32_t kEmptyHash = 2166136261U;
  static constexpr std::array<Table, 4> kTables{{{Model::paw3903, 0, 0x738D67C5, 97, {80, 96}, 0.01},
                                                 {Model::paw3903, 1, 0x5EFA5565, 97, {80, 96}, 0.01},
                                                 {Model::paw3903, 2, 0xCEA8B18D, 97, {80, 96}, 0.025},
                                                 {Model::pmw3901, 0, 0x4CCED4D6, 76, {59, 59}, 0.01}}};

  bool paw3903() const { return model_ == Model::paw3903; }

  void check(bool kept, const char* rule) {
    if (kept) return;
    spoiled_ = true;
    violate(rule);
  }

  /// `address_` is still that of the last access.
  double least_gap_us(bool writing) const {
    if (!paw3903()) return 120;
    return (address_ & 0x80) == 0 ? 1.5 : writing ? 10.5 : 6;
  }

  void power_on() override {
    page_ = 0;
    resolution_ = 0x14;
    mode_.reset();
    was_reset_ = false;
    motion_registers_read_ = 0;
    hash_ = kEmptyHash;
    write_times_s_.clear();
    moved_counts_ = shown_counts_ = {};
  }

  void write_register(std::uint8_t address, std::uint8_t value, double time_s) {
    if (page_ == 0 && address == 0x3A && value == 0x5A) {
      power_on();
      was_reset_ = true;
      awake_s_ = time_s + (paw3903() ? 1e-3 : 4.9e-3);
      ++resets_;
      return;
    }
    if (address == 0x7F) page_ = value;
    if (page_ == 0 && address == 0x4E) resolution_ = value;
    if (mode_ || !was_reset_ || write_times_s_.size() > 200) return;
    for (const std::uint8_t byte : {address, value}) hash_ = (hash_ ^ byte) * 16777619U;
    write_times_s_.push_back(time_s);
    for (const Table& table : kTables) {
      if (table.model != model_ || table.hash != hash_ || table.writes != std::ssize(write_times_s_))
        continue;
      check(motion_registers_read_ == 0x7C, "table loaded before registers 2 to 6 were read");
      for (const int count : table.waits_after) {
        check(write_times_s_[count] - write_times_s_[count - 1] >= table.wait_s,
              "a wait in the table was cut short");
      }
      if (!spoiled_) mode_ = table.mode;
      next_frame_s_ = time_s;
    }
  }

  std::uint8_t read_register(std::uint8_t address) {
    if (page_ != 0) return 0;
    if (address >= 0x02 && address <= 0x06) {
      if (write_times_s_.empty()) motion_registers_read_ |= 1 << address;
      if (address == 0x02) latch();
      return burst_[address == 0x02 ? 0 : address - 1];
    }
    if (address >= 0x07 && address <= 0x0A) return burst_[address - 1];
    switch (address) {
      case 0x00:
        return product_id;
      case 0x01:
        return paw3903() ? 1 : 0;
      case 0x0B:
        return burst_[11];
      case 0x0C:
        return burst_[10];
      case 0x4E:
        return resolution_;
      case 0x5F:
        return static_cast<std::uint8_t>(~product_id);
      default:
        return 0;
    }
  }

  void track_until(double time_s) {
    const auto move_until = [&](double end_s) {
      const double counts_per_radps = mode_ ? counts_per_rad * std::max(end_s - tracked_s_, 0.0) : 0;
      moved_counts_[0] += counts_per_radps * std::clamp(scene_.right_radps, -7.4, 7.4);
      moved_counts_[1] += counts_per_radps * std::clamp(scene_.down_radps, -7.4, 7.4);
      tracked_s_ = std::max(tracked_s_, end_s);
    };
    if (mode_ && (!whole_frames || time_s >= next_frame_s_)) {
      const double frame_s = 1.0 / (!paw3903() ? 121 : *mode_ == 2 ? 50 : 126);
      const double shown_s =
          whole_frames ? next_frame_s_ + std::floor((time_s - next_frame_s_) / frame_s) * frame_s : time_s;
      move_until(shown_s);
      shown_counts_ = moved_counts_;
      next_frame_s_ = shown_s + frame_s;
    }
    move_until(time_s);
  }

  /// Hands over the whole counts, and keeps their fractions.
  void latch() {
    burst_ = {};
    if (!mode_) return;
    for (std::size_t axis = 0; axis < 2; ++axis) {
      const std::int16_t counts = saturated(shown_counts_[axis]);
      shown_counts_[axis] -= counts;
      moved_counts_[axis] -= counts;
      burst_[2 + 2 * axis] = static_cast<std::uint8_t>(counts);
      burst_[3 + 2 * axis] = static_cast<std::uint8_t>(counts >> 8);
      if (counts != 0) burst_[0] = 0x80;
    }
    constexpr std::array<double, 3> kRatedLux{60, 30, 9};
    const double light = std::max(scene_.light_lux, 1e-6) / kRatedLux[*mode_];
    const double exposure = std::min(light, 1.0);
    const double quality = std::clamp(scene_.quality, 0.0, 1.0);
    const int shutter = std::max(1, static_cast<int>((*mode_ == 2 ? 0x0BCE : 0x1FFE) / std::max(light, 1.0)));
    // With the shutter at its limit, the picture's noise passes for a few features.
    const double squal = std::max(150 * quality * std::sqrt(exposure), light <= 1 ? 8.0 : 0.0);
    burst_[0] |= 0x30;
    burst_[6] = static_cast<std::uint8_t>(std::lround(squal));
    burst_[7] = static_cast<std::uint8_t>(0x70 * exposure);
    burst_[8] = static_cast<std::uint8_t>(0xC0 * exposure);
    burst_[9] = static_cast<std::uint8_t>(0x20 * exposure);
    burst_[10] = static_cast<std::uint8_t>(shutter >> 8);
    burst_[11] = static_cast<std::uint8_t>(shutter);
  }

  Model model_;
  FlowScene scene_;

  bool selected_ = false;
  bool spoiled_ = false;  ///< This access has broken a rule.
  int position_ = 0;
  std::uint8_t address_ = 0;
  double last_byte_end_s_ = -1e9;
  double awake_s_ = -1e9;

  std::uint8_t page_ = 0;
  std::uint8_t resolution_ = 0x14;
  bool was_reset_ = false;
  int resets_ = 0;
  int motion_registers_read_ = 0;
  std::uint32_t hash_ = kEmptyHash;
  std::vector<double> write_times_s_;
  std::optional<int> mode_;

  double tracked_s_ = -1e9;
  double next_frame_s_ = 0;
  std::array<double, 2> moved_counts_{};
  std::array<double, 2> shown_counts_{};
  std::array<std::uint8_t, 12> burst_{};
};

}  // namespace lobula::emulation
