#include "lobula/hw/mavlink/messages.hpp"

#include <algorithm>
#include <stdexcept>

namespace lobula::mavlink {
namespace {

/// Fields of one type in a row, such as "x y z" or "q[4]".
struct FieldRun {
  PackedType type;
  std::string_view names;
};
using FieldRuns = std::initializer_list<FieldRun>;

void append_fields(Layout& layout, FieldRuns runs) {
  for (const FieldRun& run : runs) {
    const auto append = [&](std::string name) {
      layout.fields.push_back({std::move(name), run.type, layout.full_bytes});
      layout.full_bytes += size_of(run.type);
    };
    for (std::string_view rest = run.names; !rest.empty();) {
      const std::string name(rest.substr(0, rest.find(' ')));
      rest.remove_prefix(std::min(name.size() + 1, rest.size()));
      const std::size_t bracket = name.find('[');
      if (bracket == std::string::npos) {
        append(name);
        continue;
      }
      for (int index = 0, count = std::stoi(name.substr(bracket + 1)); index < count; ++index) {
        append(name.substr(0, bracket + 1) + std::to_string(index) + "]");
      }
    }
  }
}

Layout define(const char* name, std::uint32_t id, std::uint8_t crc_extra, FieldRuns base,
              FieldRuns extensions = {}) {
  Layout layout{name, id, crc_extra, 0, 0, {}};
  append_fields(layout, base);
  layout.base_bytes = layout.full_bytes;
  append_fields(layout, extensions);
  return layout;
}

std::vector<Layout> define_layouts() {
  using enum PackedType;
  const FieldRun inertial{i16, "xacc yacc zacc xgyro ygyro zgyro xmag ymag zmag"};
  const FieldRuns integrated_flow{
      {u64, "time_usec"},
      {u32, "integration_time_us"},
      {f32, "integrated_x integrated_y integrated_xgyro integrated_ygyro integrated_zgyro"},
      {u32, "time_delta_distance_us"},
      {f32, "distance"},
      {i16, "temperature"},
      {u8, "sensor_id quality"}};
  return {
      define("HEARTBEAT", 0, 50,
             {{u32, "custom_mode"}, {u8, "type autopilot base_mode system_status mavlink_version"}}),
      define("PARAM_REQUEST_READ", 20, 214,
             {{i16, "param_index"}, {u8, "target_system target_component param_id[16]"}}),
      define("PARAM_REQUEST_LIST", 21, 159, {{u8, "target_system target_component"}}),
      define("PARAM_VALUE", 22, 220,
             {{f32, "param_value"}, {u16, "param_count param_index"}, {u8, "param_id[16] param_type"}}),
      define("PARAM_SET", 23, 168,
             {{f32, "param_value"}, {u8, "target_system target_component param_id[16] param_type"}}),
      define("GPS_RAW_INT", 24, 24,
             {{u64, "time_usec"},
              {i32, "lat lon alt"},
              {u16, "eph epv vel cog"},
              {u8, "fix_type satellites_visible"}},
             {{i32, "alt_ellipsoid"}, {u32, "h_acc v_acc vel_acc hdg_acc"}, {u16, "yaw"}}),
      define("SCALED_IMU", 26, 170, {{u32, "time_boot_ms"}, inertial}, {{i16, "temperature"}}),
      define("RAW_IMU", 27, 144, {{u64, "time_usec"}, inertial}, {{u8, "id"}, {i16, "temperature"}}),
      define("ATTITUDE", 30, 39,
             {{u32, "time_boot_ms"}, {f32, "roll pitch yaw rollspeed pitchspeed yawspeed"}}),
      define("LOCAL_POSITION_NED", 32, 185, {{u32, "time_boot_ms"}, {f32, "x y z vx vy vz"}}),
      define("OPTICAL_FLOW", 100, 175,
             {{u64, "time_usec"},
              {f32, "flow_comp_m_x flow_comp_m_y ground_distance"},
              {i16, "flow_x flow_y"},
              {u8, "sensor_id quality"}},
             {{f32, "flow_rate_x flow_rate_y"}}),
      define("HIGHRES_IMU", 105, 93,
             {{u64, "time_usec"},
              {f32, inertial.names},
              {f32, "abs_pressure diff_pressure pressure_alt temperature"},
              {u16, "fields_updated"}},
             {{u8, "id"}}),
      define("OPTICAL_FLOW_RAD", 106, 138, integrated_flow),
      define("TIMESYNC", 111, 34, {{i64, "tc1 ts1"}}, {{u8, "target_system target_component"}}),
      define("HIL_OPTICAL_FLOW", 114, 237, integrated_flow),
      define("DISTANCE_SENSOR", 132, 85,
             {{u32, "time_boot_ms"},
              {u16, "min_distance max_distance current_distance"},
              {u8, "type id orientation covariance"}},
             {{f32, "horizontal_fov vertical_fov quaternion[4]"}, {u8, "signal_quality"}}),
      define("RANGEFINDER", 173, 83, {{f32, "distance voltage"}}),  // ArduPilot's own.
      define("DEBUG_VECT", 250, 49, {{u64, "time_usec"}, {f32, "x y z"}, {u8, "name[10]"}}),
      define("ODOMETRY", 331, 91,
             {{u64, "time_usec"},
              {f32, "x y z q[4] vx vy vz rollspeed pitchspeed yawspeed"},
              {f32, "pose_covariance[21] velocity_covariance[21]"},
              {u8, "frame_id child_frame_id"}},
             {{u8, "reset_counter estimator_type"}, {i8, "quality"}}),
  };
}

const Layout& layout_named(std::string_view name) {
  for (const Layout& layout : layouts()) {
    if (layout.name == name) return layout;
  }
  throw std::invalid_argument("no MAVLink message is named " + std::string(name));
}

}  // namespace

const PackedField* Layout::find(std::string_view field_name) const {
  const auto found = std::find_if(fields.begin(), fields.end(),
                                  [&](const PackedField& field) { return field.name == field_name; });
  return found != fields.end() ? &*found : nullptr;
}

std::span<const Layout> layouts() {
  static const std::vector<Layout> kLayouts = define_layouts();
  return kLayouts;
}

const Layout* find_layout(std::uint32_t id) {
  for (const Layout& layout : layouts()) {
    if (layout.id == id) return &layout;
  }
  return nullptr;
}

Message::Message(std::string_view name, Values values) : Message(layout_named(name), "") {
  for (const auto& [field_name, value] : values) set(field_name, value);
}

Message::Message(const Layout& layout, std::string_view payload) : layout_(&layout), payload_(payload) {
  payload_.resize(layout.full_bytes);
}

const PackedField& Message::field(std::string_view name) const {
  const PackedField* found = layout_->find(name);
  if (found == nullptr) throw std::invalid_argument(layout_->name + " has no field " + std::string(name));
  return *found;
}

}  // namespace lobula::mavlink
