#include "lobula/estimators/aiding/range_model.hpp"

#include <cmath>

namespace lobula::aiding {

Vector3d answering_ray(const RangeSensor& sensor, const Vector3d& axis, const Vector3d& normal) {
  const double cosine = -normal.dot(axis);
  const double half_rad = sensor.beam_rad / 2;
  if (cosine >= std::cos(half_rad)) return -normal;
  const Vector3d toward_ground = (-normal - cosine * axis).normalized();
  return std::cos(half_rad) * axis + std::sin(half_rad) * toward_ground;
}

double clearance_from_range_m(const RangeSensor& sensor, const Mount& mount, const Vector3d& normal_body,
                              double range_m) {
  const Vector3d ray = answering_ray(sensor, mount.body_from_sensor.col(2), normal_body);
  return -normal_body.dot(mount.position_m + range_m * ray);
}

}  // namespace lobula::aiding
