#include "lobula/hw/bags/known_messages.hpp"

#include <algorithm>
#include <sstream>
#include <vector>

namespace lobula::bags {
namespace {

struct KnownMessage {
  std::string_view type;
  bool has_header;
  std::string_view fields;
  std::string_view later_fields{};
};

/// PX4's are those of v1.14 and later.
constexpr KnownMessage kKnownMessages[] = {
    {"builtin_interfaces/Time", false, "int32 sec;uint32 nanosec"},
    {"builtin_interfaces/Duration", false, "int32 sec;uint32 nanosec"},
    {"std_msgs/Header", false, "builtin_interfaces/Time stamp;string frame_id"},
    {"std_msgs/Float32", false, "float32 data"},
    {"std_msgs/Float64", false, "float64 data"},
    {"std_msgs/String", false, "string data"},
    {"geometry_msgs/Vector3", false, "float64 x;float64 y;float64 z"},
    {"geometry_msgs/Point", false, "float64 x;float64 y;float64 z"},
    {"geometry_msgs/Quaternion", false, "float64 x;float64 y;float64 z;float64 w"},
    {"geometry_msgs/Pose", false, "geometry_msgs/Point position;geometry_msgs/Quaternion orientation"},
    {"geometry_msgs/Twist", false, "geometry_msgs/Vector3 linear;geometry_msgs/Vector3 angular"},
    {"geometry_msgs/Transform", false, "geometry_msgs/Vector3 translation;geometry_msgs/Quaternion rotation"},
    {"geometry_msgs/PoseWithCovariance", false, "geometry_msgs/Pose pose;float64[36] covariance"},
    {"geometry_msgs/TwistWithCovariance", false, "geometry_msgs/Twist twist;float64[36] covariance"},
    {"geometry_msgs/Vector3Stamped", true, "geometry_msgs/Vector3 vector"},
    {"geometry_msgs/PointStamped", true, "geometry_msgs/Point point"},
    {"geometry_msgs/PoseStamped", true, "geometry_msgs/Pose pose"},
    {"geometry_msgs/TwistStamped", true, "geometry_msgs/Twist twist"},
    {"geometry_msgs/PoseWithCovarianceStamped", true, "geometry_msgs/PoseWithCovariance pose"},
    {"geometry_msgs/TransformStamped", true, "string child_frame_id;geometry_msgs/Transform transform"},
    {"tf2_msgs/TFMessage", false, "geometry_msgs/TransformStamped[] transforms"},
    {"nav_msgs/Odometry", true,
     "string child_frame_id;geometry_msgs/PoseWithCovariance pose;geometry_msgs/TwistWithCovariance twist"},
    {"sensor_msgs/Imu", true,
     "geometry_msgs/Quaternion orientation;float64[9] orientation_covariance;"
     "geometry_msgs/Vector3 angular_velocity;float64[9] angular_velocity_covariance;"
     "geometry_msgs/Vector3 linear_acceleration;float64[9] linear_acceleration_covariance"},
    {"sensor_msgs/Range", true,
     "uint8 radiation_type;float32 field_of_view;float32 min_range;float32 max_range;float32 range",
     "float32 variance\n"},
    {"sensor_msgs/FluidPressure", true, "float64 fluid_pressure;float64 variance"},
    {"sensor_msgs/MagneticField", true,
     "geometry_msgs/Vector3 magnetic_field;float64[9] magnetic_field_covariance"},
    {"sensor_msgs/NavSatStatus", false, "int8 status;uint16 service"},
    {"sensor_msgs/NavSatFix", true,
     "sensor_msgs/NavSatStatus status;float64 latitude;float64 longitude;float64 altitude;"
     "float64[9] position_covariance;uint8 position_covariance_type"},
    {"sensor_msgs/Image", true,
     "uint32 height;uint32 width;string encoding;uint8 is_bigendian;uint32 step;uint8[] data"},
    {"sensor_msgs/CompressedImage", true, "string format;uint8[] data"},
    {"sensor_msgs/PointField", false, "string name;uint32 offset;uint8 datatype;uint32 count"},
    {"sensor_msgs/PointCloud2", true,
     "uint32 height;uint32 width;sensor_msgs/PointField[] fields;bool is_bigendian;uint32 point_step;"
     "uint32 row_step;uint8[] data;bool is_dense"},
    {"mavros_msgs/OpticalFlowRad", true,
     "uint32 integration_time_us;float32 integrated_x;float32 integrated_y;float32 integrated_xgyro;"
     "float32 integrated_ygyro;float32 integrated_zgyro;int16 temperature;uint8 quality;"
     "uint32 time_delta_distance_us;float32 distance"},
    {"px4_msgs/SensorCombined", false,
     "uint64 timestamp;float32[3] gyro_rad;uint32 gyro_integral_dt;int32 accelerometer_timestamp_relative;"
     "float32[3] accelerometer_m_s2;uint32 accelerometer_integral_dt;uint8 accelerometer_clipping"},
    {"px4_msgs/SensorOpticalFlow", false,
     "uint64 timestamp;uint64 timestamp_sample;uint32 device_id;float32[2] pixel_flow;float32[3] delta_angle;"
     "bool delta_angle_available;float32 distance_m;bool distance_available;uint32 integration_timespan_us;"
     "uint8 quality;uint32 error_count;float32 max_flow_rate;float32 min_ground_distance;"
     "float32 max_ground_distance;uint8 mode"},
    {"px4_msgs/VehicleOpticalFlow", false,
     "uint64 timestamp;uint64 timestamp_sample;uint32 device_id;float32[2] pixel_flow;float32[3] delta_angle;"
     "float32 distance_m;uint32 integration_timespan_us;uint8 quality;float32 max_flow_rate;"
     "float32 min_ground_distance;float32 max_ground_distance"},
    {"px4_msgs/DistanceSensor", false,
     "uint64 timestamp;uint32 device_id;float32 min_distance;float32 max_distance;float32 current_distance;"
     "float32 variance;int8 signal_quality;uint8 type;float32 h_fov;float32 v_fov;float32[4] q;"
     "uint8 orientation"},
    {"px4_msgs/VehicleOdometry", false,
     "uint64 timestamp;uint64 timestamp_sample;uint8 pose_frame;float32[3] position;float32[4] q;"
     "uint8 velocity_frame;float32[3] velocity;float32[3] angular_velocity;float32[3] position_variance;"
     "float32[3] orientation_variance;float32[3] velocity_variance;uint8 reset_counter;int8 quality"},
};

const KnownMessage* find_known(std::string_view type) {
  for (const KnownMessage& known : kKnownMessages) {
    if (known.type == type) return &known;
  }
  return nullptr;
}

}  // namespace

std::string known_fields(std::string_view type) {
  const KnownMessage* known = find_known(type);
  if (known == nullptr) return {};
  std::string text = (known->has_header ? "std_msgs/Header header;" : "") + std::string(known->fields) + ";";
  std::replace(text.begin(), text.end(), ';', '\n');
  return text;
}

std::string full_definition(std::string_view type) {
  std::string text;
  std::vector<std::string> types{std::string(type)};
  for (std::size_t index = 0; index < types.size(); ++index) {
    const std::string fields = known_fields(types[index]).append(find_known(types[index])->later_fields);
    if (index > 0) text += std::string(80, '=') + "\nMSG: " + types[index] + "\n";
    text += fields;
    std::istringstream words(fields);
    for (std::string word; words >> word;) {
      word = word.substr(0, word.find('['));
      if (find_known(word) != nullptr && std::count(types.begin(), types.end(), word) == 0)
        types.push_back(word);
    }
  }
  return text;
}

}  // namespace lobula::bags
