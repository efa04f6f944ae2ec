// The normal equations of a robust fit over all rays.

#include "lobula/estimators/wide_field/ray_sums.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lobula/estimators/wide_field/fit_sums_kernels.cpp"
#include <hwy/foreach_target.h>

#include "lobula/estimators/wide_field/sum_lanes.hpp"

HWY_BEFORE_NAMESPACE();
namespace lobula::wide_field::HWY_NAMESPACE {
namespace {

/// Zero where the weight is.
HWY_INLINE Floats measured(const RayArrays& rays, const FlowArrays& flow, std::size_t ray, int component,
                           Floats weight) {
  const Floats value = on_sphere(rays, ray, component, load(flow.x + ray), load(flow.y + ray));
  return hn::IfThenElseZero(weight > all(0), value);
}

HWY_INLINE void project(const BasisArrays& basis, std::size_t ray, Floats azimuth, Floats polar,
                        Terms& terms) {
  const std::size_t first = basis.offset(ray, 0);  // Without functions, `values` is null.
#pragma GCC unroll 4
  for (int function = 0; function < basis.functions; ++function) {
    const Floats value = load(basis.values + first + function * kMaxLanes);
    terms.add(value, azimuth);
    terms.add(value, polar);
  }
}

/// Adds the 15 sums from which the motion's information follows. A ray's two tangents and its bearing q are
/// orthonormal, so its part is w n^2 (I - q q') for the velocity, w (I - q q') for the rate, and -w n [q]x
/// between them, with the weight w and the nearness n.
HWY_INLINE void add_bearing_moments(const RayArrays& rays, std::size_t ray, Floats weight, Floats nearness,
                                    Terms& terms) {
  const std::array bearing{load(rays.bearing[0] + ray), load(rays.bearing[1] + ray),
                           load(rays.bearing[2] + ray)};
  const Floats near_weight = weight * nearness;
  const Floats nearer_weight = near_weight * nearness;
#pragma GCC unroll 3
  for (int row = 0; row < 3; ++row) {
    terms.add(near_weight, bearing[row]);
#pragma GCC unroll 3
    for (int column = 0; column <= row; ++column) {
      const Floats product = bearing[row] * bearing[column];
      terms.add(nearer_weight, product);
      terms.add(weight, product);
    }
  }
}

const double* read_motion_information(const double* totals, FitSums& sums) {
  auto& information = sums.information;
  for (int row = 0; row < 3; ++row) {
    const int next = (row + 1) % 3;
    const int last = (row + 2) % 3;
    information[next][3 + last] = information[3 + last][next] = *totals;
    information[last][3 + next] = information[3 + next][last] = -*totals++;
    for (int column = 0; column <= row; ++column) {
      for (const int block : {0, 3}) {
        const double moment = *totals++;
        if (column < row) {
          information[block + row][block + column] = information[block + column][block + row] = -moment;
        } else {  // 1 - x^2 is y^2 + z^2, which loses no digits.
          information[block + next][block + next] += moment;
          information[block + last][block + last] += moment;
        }
      }
    }
  }
  return totals;
}

/// Adds the six terms of J' f, for a flow f and the derivative J of the flow by the motion.
HWY_INLINE void add_along_motion(const RayArrays& rays, std::size_t ray, Floats nearness, Floats azimuth,
                                 Floats polar, Terms& terms) {
  const auto add_axes = [&](Floats by_azimuth_axis, Floats by_polar_axis) HWY_ATTR {
    terms.add(by_azimuth_axis, load(rays.azimuth_axis[0] + ray), by_polar_axis,
              load(rays.polar_axis[0] + ray));
    terms.add(by_azimuth_axis, load(rays.azimuth_axis[1] + ray), by_polar_axis,
              load(rays.polar_axis[1] + ray));
    terms.add(by_polar_axis, load(rays.polar_axis[2] + ray));
  };
  add_axes(hn::Neg(nearness) * azimuth, hn::Neg(nearness) * polar);
  add_axes(hn::Neg(polar), azimuth);
}

/// Adds, for each slope, its row of the information up to the diagonal, and then its gradient.
HWY_INLINE void add_slopes(const RayArrays& rays, std::size_t ray, const FitSettings& settings, Floats weight,
                           Floats nearness, Floats azimuth_pull, Floats polar_pull, Terms& terms) {
  const Floats azimuth = dot(rays.azimuth_axis, ray, settings.model.scaled_velocity);
  const Floats polar = dot(rays.polar_axis, ray, settings.model.scaled_velocity);
  const Floats power = hn::MulAdd(azimuth, azimuth, polar * polar);
  const Floats pull = hn::MulAdd(azimuth, azimuth_pull, polar * polar_pull);
  std::array<Floats, 2> change;
#pragma GCC unroll 2
  for (int slope = 0; slope < 2; ++slope) {
    change[slope] =
        hn::IfThenElseZero(nearness > all(0), hn::Neg(dot(rays.bearing, ray, settings.slope_axes[slope])));
    const Floats weighted = weight * change[slope];
    add_along_motion(rays, ray, nearness, weighted * azimuth, weighted * polar, terms);
    for (int other = 0; other <= slope; ++other) terms.add(weighted * power, change[other]);
    terms.add(change[slope], pull);
  }
}

/// How a vector of rays differs from the model. Without flow, it does not.
struct Residual {
  Floats nearness;
  Floats precision;  ///< One over the nominal variance, and zero for a ray that is not usable.
  Floats azimuth_radps;
  Floats polar_radps;
};

HWY_INLINE void find_residual(const RayArrays& rays, const FlowArrays& flow, const PlaneFlow& model,
                              std::size_t ray, Residual& residual) {
  const Floats nearness = nearness_of(rays, ray, model.up);
  const Floats prior = weight_of(rays, flow, ray);
  Floats azimuth;
  Floats polar;
  predict(rays, ray, model, nearness, azimuth, polar);
  const bool has_flow = flow.quality != nullptr;
  residual = {nearness, prior / variance_of(model, azimuth, polar),
              has_flow ? measured(rays, flow, ray, 0, prior) - azimuth : all(0),
              has_flow ? measured(rays, flow, ray, 1, prior) - polar : all(0)};
}

/// A vector of rays after robust weighting.
struct Pull {
  Floats weight;
  Floats influence;  ///< The robust weight over the standard deviation.
};

/// Adds the three sums that judge the residuals.
HWY_INLINE void weigh(const Residual& residual, float rejection, Pull& pull, Terms terms) {
  const auto& [nearness, precision, azimuth, polar] = residual;
  const Floats error = precision * hn::MulAdd(azimuth, azimuth, polar * polar);
  const Floats reach = hn::Min(error * all(rejection), all(1));
  const Floats root = hn::IfThenElseZero(precision > all(0), hn::NegMulAdd(reach, reach, all(1)));
  const Floats robust = root * root;
  pull = {robust * precision, robust * hn::Sqrt(precision)};
  terms.add(robust);
  terms.add(hn::NegMulAdd(all(4) * root, reach * reach, robust));
  terms.add(robust * robust, error);
}

}  // namespace

FitSums fit_sums(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                 const FitSettings& settings) {
  // One loop would be a chain too long for the processor to overlap with the next vector's.
  constexpr std::size_t kVectors = 16;
  const std::size_t lanes = hn::Lanes(Tag());
  const auto add_rays = [=](std::size_t first, Terms start) HWY_ATTR {
    const std::size_t count = std::min(kVectors, (rays.count - first + lanes - 1) / lanes);
    std::array<Residual, kVectors> residuals;
    std::array<Pull, kVectors> pulls;
    for (std::size_t index = 0; index < count; ++index)
      find_residual(rays, flow, settings.model, first + index * lanes, residuals[index]);
    for (std::size_t index = 0; index < count; ++index)
      weigh(residuals[index], settings.rejection, pulls[index], start);
    for (std::size_t index = 0; index < count; ++index) {
      const std::size_t ray = first + index * lanes;
      const auto& [nearness, precision, azimuth, polar] = residuals[index];
      const auto& [weight, influence] = pulls[index];
      Terms terms = start.after(3);
      add_bearing_moments(rays, ray, weight, nearness, terms);
      add_along_motion(rays, ray, nearness, weight * azimuth, weight * polar, terms);
      if (settings.with_slope) {
        add_slopes(rays, ray, settings, weight, nearness, weight * azimuth, weight * polar, terms);
      }
      project(basis, ray, influence * azimuth, influence * polar, terms);
    }
  };
  constexpr int kTerms = 3 + 15 + 6;
  constexpr int kSlopeTerms = 8 + 9;
  const auto totals = sum_over_rays<kTerms + kSlopeTerms + 2 * kMaxFunctions>(
      rays.count, kTerms + (settings.with_slope ? kSlopeTerms : 0) + 2 * basis.functions, add_rays,
      kVectors * lanes);

  FitSums sums{.weight = totals[0], .influence_slope = totals[1], .influence_power = totals[2]};
  const double* next = read_motion_information(&totals[3], sums);
  for (int row = 0; row < (settings.with_slope ? kCameraUnknowns : 6); ++row) {
    for (int column = 0; row >= 6 && column <= row; ++column) {
      sums.information[row][column] = sums.information[column][row] = *next++;
    }
    sums.gradient[row] = *next++;
  }
  read_projections(next, basis, sums.influence);
  return sums;
}

}  // namespace lobula::wide_field::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lobula::wide_field {

HWY_EXPORT(fit_sums);

FitSums sum_fit(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                const FitSettings& settings) {
  return HWY_DYNAMIC_DISPATCH(fit_sums)(rays, flow, basis, settings);
}

}  // namespace lobula::wide_field
#endif
