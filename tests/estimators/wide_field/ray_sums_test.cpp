// The kernels against plain sums in double precision.

#include "lobula/estimators/wide_field/harmonic_basis.hpp"
#include "scene.hpp"
#include "support/checks.hpp"

namespace lobula::wide_field {
namespace {

using Unknown = Eigen::Matrix<double, kCameraUnknowns, 1>;

/// A camera that sees the horizon, with dropouts, outliers, uneven quality and a ragged last vector.
class RaySums : public testing::Test {
 protected:
  RaySums() : scene({test::pinhole({0, 0, 0}, 20, 80, 61, 43)}), basis(rays(), 2, RayWeights::solid_angle) {
    scene.set_noise(0.1, 0.01);
    scene.outlier_fraction = scene.dropout_fraction = 0.1;
    field = scene.exact_flow(0);
    scene.add_noise(0, field);
    for (std::size_t ray = 0; ray < rays().count; ray += 3) field.quality[ray] *= 0.5F;
    values << scene.truth.velocity_body_mps / 1.45, scene.truth.angular_rate_radps, 0, 0;
  }

  const RayTable& rays() const { return *scene.context.rig.sensors[0].as<FlowSensor>()->rays; }
  double function_at(std::size_t ray, int function) const { return basis.at(ray, function); }
  Vector3d up(const Unknown& at) const {
    return scene.truth.world_from_body.inverse() * Vector3d(-at[6], -at[7], 1);
  }
  Vector2d predicted(const RayTable::Ray& ray, const Unknown& at) const {
    const Vector3d flow =
        -at.segment<3>(3).cross(ray.bearing) - std::max(0.0, -up(at).dot(ray.bearing)) * at.head<3>();
    return {flow.dot(ray.azimuth_axis), flow.dot(ray.polar_axis)};
  }
  Vector2d measured(std::size_t ray) const {
    return rays().ray(ray).sphere_from_native * Vector2d(field.x[ray], field.y[ray]);
  }

  test::Scene scene;
  HarmonicBasis basis;
  FlowField field;
  Unknown values;
};

TEST_F(RaySums, ProjectionsMatchPlainSums) {
  const Camera camera(scene.context.rig, 0);
  const PlaneFlow model = camera.plane_flow(up(values), values.head<6>(), 1);
  test::on_every_vector_target([&] {
    const FlowArrays flow = camera.arrays_of(field);
    const FlowSums flows = sum_flow(camera.rays, flow, basis.arrays());
    const TangentSums tangents = sum_tangents(camera.rays, flow, basis.arrays(), model.up, 0);
    ProjectionCovariance noise{};
    sum_noise(camera.rays, flow, basis.arrays(), model, noise);
    ASSERT_EQ(basis.functions(), 9);
    for (int function = 0; function < 9; ++function) {
      Vector2d projection = Vector2d::Zero();
      Eigen::Matrix<double, 5, 2> moments = Eigen::Matrix<double, 5, 2>::Zero();
      double covariance = 0;
      for (std::size_t index = 0; index < rays().count; ++index) {
        if (field.quality[index] == 0) continue;
        const RayTable::Ray ray = rays().ray(index);
        const double weighted = square(field.quality[index]) * function_at(index, function);
        Eigen::Matrix<double, 5, 1> axes;
        axes << ray.azimuth_axis.head<2>(), ray.polar_axis;
        projection += weighted * measured(index);
        moments.col(0) += weighted * axes;
        moments.col(1) += weighted * std::max(0.0, -up(values).dot(ray.bearing)) * axes;
        covariance +=
            weighted * function_at(index, 2) *
            (model.fixed_variance + model.proportional_variance * predicted(ray, values).squaredNorm());
      }
      EXPECT_NEAR(flows.projections[0][function], projection[0], 1e-4);
      EXPECT_NEAR(flows.projections[1][function], projection[1], 1e-4);
      EXPECT_NEAR(noise[function][2], covariance, 1e-8);
      for (int column = 0; column < 5; ++column) {
        EXPECT_NEAR(tangents.plain[function][column], moments(column, 0), 1e-4);
        EXPECT_NEAR(tangents.by_nearness[function][column], moments(column, 1), 1e-4);
      }
    }
  });
}

TEST_F(RaySums, NormalEquationsMatchFiniteDifferences) {
  const Camera camera(scene.context.rig, 0);
  const Matrix3d body_from_world = scene.truth.world_from_body.inverse().toRotationMatrix();
  const FitSettings settings{camera.plane_flow(up(values), values.head<6>(), 1),
                             true,
                             {to_floats(body_from_world.col(0)), to_floats(body_from_world.col(1))},
                             1.0F / 16};
  Eigen::Matrix<double, kCameraUnknowns, kCameraUnknowns> information;
  information.setZero();
  Unknown gradient = Unknown::Zero();
  double total_weight = 0;
  for (std::size_t index = 0; index < rays().count; ++index) {
    if (field.quality[index] == 0) continue;
    const RayTable::Ray ray = rays().ray(index);
    const Vector2d residual = measured(index) - predicted(ray, values);
    const double variance = (settings.model.fixed_variance + 0.01 * predicted(ray, values).squaredNorm()) /
                            square(field.quality[index]);
    const double weight = square(1 - square(std::min(1.0, residual.squaredNorm() / variance / 16)));
    Eigen::Matrix<double, kCameraUnknowns, 2> jacobian;
    for (int unknown = 0; unknown < kCameraUnknowns; ++unknown) {
      jacobian.row(unknown) =
          (predicted(ray, values + 1e-8 * Unknown::Unit(unknown)) - predicted(ray, values)) / 1e-8;
    }
    information += weight / variance * jacobian.lazyProduct(jacobian.transpose());
    gradient += weight / variance * jacobian * residual;
    total_weight += weight;
  }
  test::on_every_vector_target([&] {
    const FitSums sums = sum_fit(camera.rays, camera.arrays_of(field), basis.arrays(), settings);
    EXPECT_NEAR(sums.weight, total_weight, 0.01);
    for (int row = 0; row < kCameraUnknowns; ++row) {
      EXPECT_NEAR(sums.gradient[row], gradient[row], 1e-3 * std::sqrt(information(row, row)));
      for (int column = 0; column < kCameraUnknowns; ++column) {
        EXPECT_NEAR(sums.information[row][column], information(row, column),
                    1e-5 * std::sqrt(information(row, row) * information(column, column)));
      }
    }
  });
}

TEST(FlowSums, CountEveryRayOnceWhateverTheirNumber) {
  for (int count = 1; count < 9000; count += count < 140 ? 1 : 1361) {
    test::Scene scene({test::whole_sphere({0, 0, 0}, count)});
    const Camera camera(scene.context.rig, 0);
    const HarmonicBasis basis(*camera.model.rays, 1 + count % kMaxDegree, RayWeights::equal);
    const FlowField field = scene.exact_flow(0);
    const int last = basis.functions() - 1;
    Vector2d magnitude_radps = Vector2d::Zero();
    Vector2d projection = Vector2d::Zero();
    for (int ray = 0; ray < count; ++ray) {
      magnitude_radps += Vector2d(field.x[ray], field.y[ray]).cwiseAbs();
      projection += basis.at(ray, last) * Vector2d(field.x[ray], field.y[ray]);
    }
    test::on_every_vector_target([&] {
      const FlowSums sums = sum_flow(camera.rays, camera.arrays_of(field), basis.arrays());
      EXPECT_EQ(sums.weight, count);
      for (int component = 0; component < 2; ++component) {
        EXPECT_NEAR(sums.magnitude_radps[component], magnitude_radps[component], 1e-6 * count) << count;
        EXPECT_NEAR(sums.projections[component][last], projection[component], 1e-6 * std::sqrt(count))
            << count;
      }
    });
  }
}

TEST(HarmonicBasis, SpansTheSphericalHarmonicsOfItsDegreeAndNoHigher) {
  const Sensor sphere = test::whole_sphere({0, 0, 0}, 2000);
  const RayTable& rays = *sphere.as<FlowSensor>()->rays;
  const HarmonicBasis basis(rays, 3, RayWeights::solid_angle);
  ASSERT_EQ(basis.functions(), 16);
  for (unsigned degree = 0; degree <= 4; ++degree) {
    for (unsigned order = 0; order <= degree; ++order) {
      std::vector<double> projections(16);
      double power = 0;
      for (std::size_t ray = 0; ray < rays.count; ++ray) {
        const double harmonic =
            std::sph_legendre(degree, order, std::acos(rays.bearing[2][ray])) *
            std::cos(order * std::atan2(rays.bearing[1][ray], rays.bearing[0][ray]) + 0.3);
        power += square(harmonic);
        for (int function = 0; function < 16; ++function) {
          projections[function] += harmonic * basis.at(ray, function);
        }
      }
      double captured = 0;
      for (const double projection : projections) captured += square(projection) / power;
      EXPECT_NEAR(captured, degree <= 3 ? 1 : 0, 1e-4) << degree << ", " << order;
    }
  }
}

}  // namespace
}  // namespace lobula::wide_field
