// The sums of wide-field integration.

#include "lobula/estimators/wide_field/ray_sums.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lobula/estimators/wide_field/ray_sums_kernels.cpp"
#include <hwy/foreach_target.h>

#include "lobula/estimators/wide_field/sum_lanes.hpp"

HWY_BEFORE_NAMESPACE();
namespace lobula::wide_field::HWY_NAMESPACE {
namespace {

/// Adds `kVectors` vectors of rays at once, since each visit to a running sum costs a load and a store.
/// `first` is a multiple of that many rays.
template <int kVectors>
HWY_INLINE void add_flow(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                         std::size_t first, Terms terms) {
  constexpr std::size_t kLanes = hn::MaxLanes(Tag());
  std::array<Floats, kVectors> azimuth, polar;
  const Terms from_start = terms;
#pragma GCC unroll 4
  for (int vector = 0; vector < kVectors; ++vector) {
    const std::size_t ray = first + vector * kLanes;
    const auto usable = is_usable(flow, ray);
    const Floats power = load(flow.quality + ray) * load(flow.quality + ray);
    const Floats x = hn::IfThenElseZero(usable, power * load(flow.x + ray));
    const Floats y = hn::IfThenElseZero(usable, power * load(flow.y + ray));
    azimuth[vector] = on_sphere(rays, ray, 0, x, y);
    polar[vector] = on_sphere(rays, ray, 1, x, y);
    terms = from_start;
    terms.add(hn::IfThenElseZero(usable, power));
    terms.add(hn::Abs(azimuth[vector]));
    terms.add(hn::Abs(polar[vector]));
  }

  for (int function = 0; function < basis.functions; ++function) {
    const std::uint16_t* values = basis.values + basis.offset(first, function);
    Floats by_azimuth = terms.peek(0), by_polar = terms.peek(1);
#pragma GCC unroll 4
    for (int vector = 0; vector < kVectors; ++vector) {
      const Floats value = load(values + basis.offset(vector * kLanes, 0));
      by_azimuth = hn::MulAdd(value, azimuth[vector], by_azimuth);
      by_polar = hn::MulAdd(value, polar[vector], by_polar);
    }
    terms.put(by_azimuth), terms.put(by_polar);
  }
}

}  // namespace

FlowSums flow_sums(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis) {
  constexpr int kVectors = 4;  // Their two components fill half of AVX2's registers.
  const std::size_t lanes = hn::Lanes(Tag());
  const auto add_rays = [=](std::size_t first, Terms terms) HWY_ATTR {
    if (first + kVectors * lanes <= rays.count) return add_flow<kVectors>(rays, flow, basis, first, terms);
    for (std::size_t ray = first; ray < rays.count; ray += lanes) add_flow<1>(rays, flow, basis, ray, terms);
  };
  const auto totals =
      sum_over_rays<3 + 2 * kMaxFunctions>(rays.count, 3 + 2 * basis.functions, add_rays, kVectors * lanes);
  FlowSums sums{{}, {totals[1], totals[2]}, totals[0]};
  read_projections(&totals[3], basis, sums.projections);
  return sums;
}

TangentSums tangent_sums(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                         const Triple& up, float least_nearness) {
  const auto add_rays = [=](std::size_t ray, Terms terms) HWY_ATTR {
    const Floats weight = weight_of(rays, flow, ray);
    const Floats nearness = nearness_of(rays, ray, up, least_nearness);
    for (int function = 0; function < basis.functions; ++function) {
      const Floats plain = weight * load(basis.values + basis.offset(ray, function));
#pragma GCC unroll 5
      for (int column = 0; column < 5; ++column) {
        const Floats tangent =
            load((column < 2 ? rays.azimuth_axis[column] : rays.polar_axis[column - 2]) + ray);
        terms.add(plain, tangent);
        terms.add(plain * nearness, tangent);
      }
    }
  };
  const auto totals = sum_over_rays<10 * kMaxFunctions>(rays.count, 10 * basis.functions, add_rays);
  TangentSums sums;
  const double* next = totals.data();
  for (int function = 0; function < basis.functions; ++function) {
    for (int column = 0; column < 5; ++column) {
      sums.plain[function][column] = basis.unit * *next++;
      sums.by_nearness[function][column] = basis.unit * *next++;
    }
  }
  return sums;
}

void noise_sums(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                const PlaneFlow& model, ProjectionCovariance& covariance) {
  const auto add_rays = [=](std::size_t ray, Terms terms) HWY_ATTR {
    Floats azimuth;
    Floats polar;
    predict(rays, ray, model, nearness_of(rays, ray, model.up), azimuth, polar);
    // The weight enters squared, and the variance is the nominal one over the weight.
    const Floats variance = weight_of(rays, flow, ray) * variance_of(model, azimuth, polar) *
                            all(static_cast<float>(basis.unit * basis.unit));
    for (int row = 0; row < basis.functions; ++row) {
      const std::uint16_t* values = basis.values + basis.offset(ray, 0);
      const Floats left = variance * load(values + row * kMaxLanes);
      for (int column = 0; column <= row; ++column) terms.add(left, load(values + column * kMaxLanes));
    }
  };
  const auto totals = sum_over_rays<kMaxFunctions*(kMaxFunctions + 1) / 2>(
      rays.count, basis.functions * (basis.functions + 1) / 2, add_rays);
  const double* next = totals.data();
  for (int row = 0; row < basis.functions; ++row) {
    for (int column = 0; column <= row; ++column) covariance[row][column] = covariance[column][row] = *next++;
  }
}

}  // namespace lobula::wide_field::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lobula::wide_field {

HWY_EXPORT(flow_sums);
HWY_EXPORT(tangent_sums);
HWY_EXPORT(noise_sums);

FlowSums sum_flow(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis) {
  return HWY_DYNAMIC_DISPATCH(flow_sums)(rays, flow, basis);
}

TangentSums sum_tangents(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
                         const std::array<float, 3>& up, float least_nearness) {
  return HWY_DYNAMIC_DISPATCH(tangent_sums)(rays, flow, basis, up, least_nearness);
}

void sum_noise(const RayArrays& rays, const FlowArrays& flow, const BasisArrays& basis,
               const PlaneFlow& model, ProjectionCovariance& covariance) {
  HWY_DYNAMIC_DISPATCH(noise_sums)(rays, flow, basis, model, covariance);
}

}  // namespace lobula::wide_field
#endif
