// All use of Embree.

#if __has_include(<embree4/rtcore.h>)
#include <embree4/rtcore.h>
#else
#include <embree3/rtcore.h>
#endif

#include <algorithm>
#include <cmath>
#include <functional>
#include <stdexcept>

#include "lobula/estimators/core/lane_array.hpp"
#include "lobula/sim/terrain/mesh.hpp"

namespace lobula {
namespace {

/// Embree's limit on any coordinate of a ray is just above this.
constexpr double kMaxRayCoordinate = 1e18;
constexpr float kUnusedEndM = -1;

/// Up to 16 rays from one point, which is given from the mesh's centre.
///
/// Without AVX-512, Embree 3 ignores the mask of valid lanes, and skips only the rays that end before they
/// start. So a lane that is not in use also holds such a ray, and nothing that is not a number.
class Packet {
 public:
  explicit Packet(const Vector3d& origin_m) : usable_((origin_m.array().abs() < kMaxRayCoordinate).all()) {
    std::fill_n(rays_.ray.tfar, kMaxLanes, kUnusedEndM);
    std::fill_n(rays_.ray.mask, kMaxLanes, ~0U);
    if (!usable_) return;
    std::fill_n(rays_.ray.org_x, kMaxLanes, static_cast<float>(origin_m.x()));
    std::fill_n(rays_.ray.org_y, kMaxLanes, static_cast<float>(origin_m.y()));
    std::fill_n(rays_.ray.org_z, kMaxLanes, static_cast<float>(origin_m.z()));
  }

  void aim(std::size_t lane, const Vector3d& direction) {
    const bool in_use = usable_ && direction.squaredNorm() < kMaxRayCoordinate;
    valid_[lane] = in_use ? -1 : 0;
    rays_.ray.dir_x[lane] = in_use ? static_cast<float>(direction.x()) : 0;
    rays_.ray.dir_y[lane] = in_use ? static_cast<float>(direction.y()) : 0;
    rays_.ray.dir_z[lane] = in_use ? static_cast<float>(direction.z()) : 0;
    rays_.ray.tfar[lane] = in_use ? static_cast<float>(kInfinity) : kUnusedEndM;
    rays_.hit.geomID[lane] = RTC_INVALID_GEOMETRY_ID;
  }

  /// Takes over the hit of the same lane of another packet.
  void take_hit(std::size_t lane, const Packet& other) {
    rays_.ray.tfar[lane] = other.rays_.ray.tfar[lane];
    rays_.hit.geomID[lane] = other.rays_.hit.geomID[lane];
    rays_.hit.primID[lane] = other.rays_.hit.primID[lane];
  }

  void move_aside(std::size_t lane, double distance_m) {
    rays_.ray.org_x[lane] += static_cast<float>(distance_m);
    rays_.ray.org_y[lane] +=
        static_cast<float>(0.618 * distance_m);  // Along no edge that a mesh is likely to have.
  }

  void trace(RTCScene scene) {
#if RTC_VERSION_MAJOR >= 4
    RTCIntersectArguments arguments;
    rtcInitIntersectArguments(&arguments);
    arguments.flags = RTC_RAY_QUERY_FLAG_COHERENT;
    rtcIntersect16(valid_.data(), scene, &rays_, &arguments);
#else
    RTCIntersectContext context;
    rtcInitIntersectContext(&context);
    context.flags = RTC_INTERSECT_CONTEXT_FLAG_COHERENT;
    rtcIntersect16(valid_.data(), scene, &context, &rays_);
#endif
  }

  bool has_hit(std::size_t lane) const { return rays_.hit.geomID[lane] != RTC_INVALID_GEOMETRY_ID; }
  std::uint32_t triangle(std::size_t lane) const { return rays_.hit.primID[lane]; }
  bool has_hit_a_front(std::size_t lane) const {
    const RTCHit16& hit = rays_.hit;
    const RTCRay16& ray = rays_.ray;
    return has_hit(lane) && hit.Ng_x[lane] * ray.dir_x[lane] + hit.Ng_y[lane] * ray.dir_y[lane] +
                                    hit.Ng_z[lane] * ray.dir_z[lane] <
                                0;
  }
  double range_m(std::size_t lane) const { return rays_.ray.tfar[lane]; }

 private:
  RTCRayHit16 rays_{};
  alignas(64) std::array<int, kMaxLanes> valid_{};
  bool usable_;
};

/// Embree finds the triangle, in single precision about the mesh's centre. The distance to it is then worked
/// out in double precision, so that a low flight far from the centre loses nothing.
class MeshTerrain : public Terrain {
 public:
  explicit MeshTerrain(TriangleMesh mesh) : mesh_(std::move(mesh)) {
    for (const auto& triangle : mesh_.triangles) {
      for (const std::uint32_t vertex : triangle) bounds_m_.extend(mesh_.vertices[vertex]);
    }
    build_scene();
  }

  void cast(const RayBundle& rays, float* range_m) const override {
    Packet packet(rays.origin_m - bounds_m_.center());
    const double rounding_m = 1e-6 * (rays.origin_m - bounds_m_.center()).norm();
    std::array<Vector3d, kMaxLanes> directions;
    for (std::size_t first = 0; first < rays.padded_count; first += kMaxLanes) {
      for (std::size_t lane = 0; lane < kMaxLanes; ++lane) {
        const std::size_t ray = first + lane;
        directions[lane] = rays.world_from_rays *
                           Vector3d(rays.direction[0][ray], rays.direction[1][ray], rays.direction[2][ray]);
        packet.aim(lane, directions[lane]);
      }
      packet.trace(scene_.get());
      stop_leaks(rays.origin_m, directions, packet);
      for (std::size_t lane = 0; lane < kMaxLanes; ++lane) {
        double found_m = kInfinity;
        if (packet.has_hit(lane)) {
          const Facet facet = facet_of(packet.triangle(lane));
          const double exact_m =
              facet.normal.dot(facet.corner_m - rays.origin_m) / facet.normal.dot(directions[lane]);
          // A ray that runs within the triangle's plane meets that plane anywhere.
          found_m = packet.range_m(lane);
          if (exact_m >= 0 && std::abs(exact_m - found_m) < 0.01 * found_m + 10 * rounding_m)
            found_m = exact_m;
        }
        range_m[first + lane] = static_cast<float>(found_m);
      }
    }
  }

  std::optional<Ground> ground_at(const Vector3d& position_m) const override {
    const double margin_m = bounds_m_.sizes().maxCoeff() / 8;
    const Vector3d from_m(
        position_m.x(), position_m.y(),
        std::clamp(position_m.z(), bounds_m_.min().z() - margin_m, bounds_m_.max().z() + margin_m));
    Packet packet(from_m - bounds_m_.center());
    // Flights do start right above a vertex. So each ray has two companions, much as in stop_leaks.
    for (std::size_t lane = 0; lane < 6; ++lane) {
      packet.aim(lane, Vector3d(0, 0, lane < 3 ? -1 : 1));
      if (lane % 3 > 0) packet.move_aside(lane, (lane % 3 == 1 ? 2e-6 : -2e-6) * margin_m);
    }
    packet.trace(scene_.get());
    const auto sound_lane = [&packet](std::size_t lane) {
      const std::size_t farther = packet.range_m(lane + 1) > packet.range_m(lane + 2) ? lane + 1 : lane + 2;
      return packet.range_m(farther) < packet.range_m(lane) ? farther : lane;
    };
    const std::size_t down = sound_lane(0);
    const std::size_t up = sound_lane(3);
    // A point is underground if it has the back of a face above it, or a face above and none below.
    const bool underground =
        packet.has_hit(up) && (!packet.has_hit(down) || facet_of(packet.triangle(up)).normal.z() > 0);
    const std::size_t lane = underground ? up : down;
    if (!packet.has_hit(lane)) return std::nullopt;

    const Facet facet = facet_of(packet.triangle(lane));
    const Vector2d slope = -facet.normal.head<2>() / facet.normal.z();
    if (!(slope.norm() < 1e6)) {  // The edge of a wall.
      return Ground{from_m.z() + (underground ? 1 : -1) * packet.range_m(lane), Vector2d::Zero()};
    }
    return Ground{facet.corner_m.z() + slope.dot((from_m - facet.corner_m).head<2>()), slope};
  }

  std::optional<Eigen::AlignedBox2d> extent_m() const override {
    return Eigen::AlignedBox2d(bounds_m_.min().head<2>(), bounds_m_.max().head<2>());
  }

 private:
  struct Facet {
    Vector3d corner_m;
    Vector3d normal;  ///< Of any length.
  };

  /// Even in its watertight mode, Embree lets a few rays through at a vertex. Such a ray then meets nothing,
  /// or the back of a face. So those get two companions just beside them, which count if both stop sooner.
  void stop_leaks(const Vector3d& origin_m, const std::array<Vector3d, kMaxLanes>& directions,
                  Packet& packet) const {
    constexpr double kAsideRad = 2e-6;
    constexpr double kSooner = 1 - 1e-4;
    std::array<bool, kMaxLanes> in_doubt{};
    for (std::size_t lane = 0; lane < kMaxLanes; ++lane)
      in_doubt[lane] = !packet.has_hit_a_front(lane) && packet.range_m(lane) > 0;
    for (const double aside_rad : {kAsideRad, -kAsideRad}) {
      if (std::none_of(in_doubt.begin(), in_doubt.end(), std::identity{})) return;
      Packet beside(origin_m - bounds_m_.center());
      for (std::size_t lane = 0; lane < kMaxLanes; ++lane) {
        if (in_doubt[lane])
          beside.aim(lane, directions[lane] + aside_rad * directions[lane].unitOrthogonal());
      }
      beside.trace(scene_.get());
      for (std::size_t lane = 0; lane < kMaxLanes; ++lane) {
        in_doubt[lane] =
            in_doubt[lane] && beside.has_hit(lane) && beside.range_m(lane) < kSooner * packet.range_m(lane);
        if (in_doubt[lane] && aside_rad < 0) packet.take_hit(lane, beside);
      }
    }
  }

  Facet facet_of(std::uint32_t triangle) const {
    const auto [first, second, third] = mesh_.triangles[triangle];
    const Vector3d& corner_m = mesh_.vertices[first];
    return {corner_m, (mesh_.vertices[second] - corner_m).cross(mesh_.vertices[third] - corner_m)};
  }

  void check_device() const {
    const RTCError error = rtcGetDeviceError(device_.get());
    if (error == RTC_ERROR_OUT_OF_MEMORY) throw std::bad_alloc();
    if (error != RTC_ERROR_NONE)
      throw std::runtime_error("Embree failed with error " + std::to_string(error));
  }

  void build_scene() {
    check_device();
    scene_.reset(rtcNewScene(device_.get()));
    rtcSetSceneFlags(scene_.get(), RTC_SCENE_FLAG_ROBUST);  // Without it, rays leak along edges.
    const std::unique_ptr<RTCGeometryTy, decltype(&rtcReleaseGeometry)> geometry(
        rtcNewGeometry(device_.get(), RTC_GEOMETRY_TYPE_TRIANGLE), &rtcReleaseGeometry);
    auto* coordinates = static_cast<float*>(rtcSetNewGeometryBuffer(geometry.get(), RTC_BUFFER_TYPE_VERTEX, 0,
                                                                    RTC_FORMAT_FLOAT3, 3 * sizeof(float),
                                                                    mesh_.vertices.size()));
    check_device();
    for (std::size_t vertex = 0; vertex < mesh_.vertices.size(); ++vertex) {
      Eigen::Vector3f::Map(coordinates + 3 * vertex) =
          (mesh_.vertices[vertex] - bounds_m_.center()).cast<float>();
    }
    rtcSetSharedGeometryBuffer(geometry.get(), RTC_BUFFER_TYPE_INDEX, 0, RTC_FORMAT_UINT3,
                               mesh_.triangles.data(), 0, sizeof(mesh_.triangles[0]), mesh_.triangles.size());
    rtcCommitGeometry(geometry.get());
    rtcAttachGeometry(scene_.get(), geometry.get());
    rtcCommitScene(scene_.get());
    check_device();
  }

  TriangleMesh mesh_;
  Eigen::AlignedBox3d bounds_m_;
  std::unique_ptr<RTCDeviceTy, decltype(&rtcReleaseDevice)> device_{rtcNewDevice(nullptr), &rtcReleaseDevice};
  std::unique_ptr<RTCSceneTy, decltype(&rtcReleaseScene)> scene_{nullptr, &rtcReleaseScene};
};

}  // namespace

std::shared_ptr<const Terrain> make_mesh_terrain(TriangleMesh mesh) {
  return std::make_shared<MeshTerrain>(std::move(mesh));
}

}  // namespace lobula
