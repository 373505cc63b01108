# `make reference` writes this file, from scripts/noiseclock/settings/.
$schema: https://json-schema.org/draft/2020-12/schema
$defs:
  Break:
    additionalProperties: false
    description: A time at which a clock may have jumped.
    properties:
      station:
        description: The station.
        minLength: 1
        type: string
      time:
        description: The time in UTC, such as 2015-10-05T05:41.
        format: date-time
        type: string
    required:
    - station
    - time
    type: object
  ClockSettings:
    additionalProperties: false
    description: What is known of the clocks.
    properties:
      reference:
        description: One or more stations whose clocks are trusted. By default the largest group of clocks
          that keep time with each other.
        default: []
        anyOf:
        - items:
            minLength: 1
            type: string
          type: array
        - minLength: 1
          type: string
      max_error_s:
        default: 660.0
        description: The error that the correlations' lags leave room for. If you set it, no larger one
          is searched for. If not, a station that matches nothing is searched to two days, and at the
          wrong dates that loggers make.
        exclusiveMinimum: 0
        maximum: 172800
        type: number
      min_fault_s:
        anyOf:
        - exclusiveMinimum: 0
          type: number
        - type: 'null'
        default: null
        description: The smallest jump or offset that is reported and corrected; a drift must add up to
          three quarters of it. By default 0.16 of the band's shortest period.
      max_sigma_s:
        anyOf:
        - exclusiveMinimum: 0
          type: number
        - type: 'null'
        default: null
        description: Corrected data get quality Q, and a clock is called correct, only where the whole
          uncertainty of its error is at most this. By default 0.3 s, or a quarter of the band's shortest
          period if that is less.
      free:
        description: Stations whose clocks have no GPS. Their drift is corrected however small it is.
          A station below sea level, or with a sync that shows an error, is free by default.
        default: []
        anyOf:
        - items:
            minLength: 1
            type: string
          type: array
        - minLength: 1
          type: string
      locked:
        description: Stations that have GPS time although they are below sea level, as on a cable or in
          a deep valley.
        default: []
        anyOf:
        - items:
            minLength: 1
            type: string
          type: array
        - minLength: 1
          type: string
      syncs:
        description: Known clock errors, such as a cruise's skews. The fit follows each, unless the noise
          and the other syncs contradict it.
        default: []
        anyOf:
        - items:
            $ref: '#/$defs/Sync'
          type: array
        - $ref: '#/$defs/Sync'
      breaks:
        description: Times at which a clock may have jumped, by however little.
        default: []
        anyOf:
        - items:
            $ref: '#/$defs/Break'
          type: array
        - $ref: '#/$defs/Break'
      rough_errors:
        description: Far errors that you know roughly. The search looks around each of them.
        default: []
        anyOf:
        - items:
            $ref: '#/$defs/RoughError'
          type: array
        - $ref: '#/$defs/RoughError'
    type: object
  ClusterSettings:
    additionalProperties: false
    description: How work is cut into jobs. It changes no result.
    properties:
      block_days:
        anyOf:
        - maximum: 3660
          minimum: 0
          type: integer
        - type: 'null'
        default: null
        description: How many days one job preprocesses and correlates. With 0, each station-day and each
          day's pairs are a job. By default a block holds about 600 station-days, and a local run of under
          400 station-days and pair-days has no blocks.
    type: object
  ColumnsSettings:
    additionalProperties: false
    description: A two-column text recording, in place of an archive.
    properties:
      recording:
        anyOf:
        - minLength: 1
          type: string
        - type: 'null'
        default: null
        description: The text file of amplitudes.
      par:
        anyOf:
        - minLength: 1
          type: string
        - type: 'null'
        default: null
        description: 'The folder that holds `prenoisecross.par` and `noisecross.par`. They set what the
          config does not. `columns: FOLDER` is short for this key.'
      rate_hz:
        anyOf:
        - maximum: 100000.0
          minimum: 0.01
          type: number
        - type: 'null'
        default: null
        description: Rows a second.
      distance_km:
        anyOf:
        - maximum: 20000
          minimum: 0
          type: number
        - type: 'null'
        default: null
        description: 'The distance between the two sensors: 0.05 is 50 m.'
      names:
        default:
        - master
        - second
        description: The two sensors' names, which name the output files.
        maxItems: 2
        minItems: 2
        prefixItems:
        - maxLength: 60
          minLength: 1
          type: string
        - maxLength: 60
          minLength: 1
          type: string
        type: array
      use:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - exclusiveMinimum: 0
            type: integer
          - exclusiveMinimum: 0
            type: integer
          type: array
        - type: 'null'
        default: null
        description: Which two columns hold the amplitudes, if there are more. The first is 1.
      start_s:
        default: 0.0
        description: Where to begin, from the first row.
        minimum: 0
        type: number
      end_s:
        anyOf:
        - exclusiveMinimum: 0
          type: number
        - type: 'null'
        default: null
        description: Where to end. By default at the last row.
      shift_s:
        default: 0.0
        description: How much later the second column's first row was taken than the first column's. It
          is added to every lag, and may be any part of a sample.
        type: number
      decimation:
        anyOf:
        - exclusiveMinimum: 0
          type: integer
        - type: 'null'
        default: null
        description: Work at the rate divided by this. By default at the rate itself, or at the highest
          such rate up to 500 Hz.
      ranges:
        description: The windows to stack, as a list of [first, last] counted from 1. With `par` they
          count its blocks. By default all.
        default: []
        anyOf:
        - items:
            maxItems: 2
            minItems: 2
            prefixItems: &id001
            - exclusiveMinimum: 0
              type: integer
            - exclusiveMinimum: 0
              type: integer
            type: array
          type: array
        - maxItems: 2
          minItems: 2
          prefixItems: *id001
          type: array
    type: object
  CompareSettings:
    additionalProperties: false
    description: A comparison of methods on one pair.
    properties:
      pair:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - minLength: 1
            type: string
          - minLength: 1
            type: string
          type: array
        - type: 'null'
        default: null
        description: The two stations. By default the pair of median distance.
      component:
        anyOf:
        - minLength: 1
          type: string
        - type: 'null'
        default: null
        description: The component pair. By default ZZ, or else the first that is correlated.
      start:
        anyOf:
        - format: date
          type: string
        - type: 'null'
        default: null
        description: The first day. By default the pair's first.
      days:
        default: 7
        description: How many days with data are stacked.
        maximum: 400
        minimum: 1
        type: integer
      band_hz:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - type: number
          - type: number
          type: array
        - type: 'null'
        default: null
        description: A band to which the stacks are filtered before they are compared.
      methods:
        description: The methods. By default plain correlation, one-bit, each station's own and a shared
          running absolute mean, whitening, coherency, deconvolution with one taper and with several,
          and whitening with a phase-weighted stack.
        default: []
        anyOf:
        - items:
            $ref: '#/$defs/Method'
          maxItems: 14
          type: array
        - $ref: '#/$defs/Method'
    type: object
  CorrectSettings:
    additionalProperties: false
    description: How corrected data are written.
    properties:
      format:
        default: miniseed
        description: The corrected files' format. miniSEED keeps the input's version.
        enum:
        - miniseed
        - sac
        type: string
      resample:
        default: false
        description: Interpolate onto the true time grid. By default only time stamps change.
        type: boolean
      template:
        anyOf:
        - type: string
        - type: 'null'
        default: null
        description: Each day file's path under `corrected/`, from {network}, {station}, {location}, {channel}
          and {date:%Y%m%d} or the like. By default an SDS archive.
      correction_files:
        additionalProperties:
          anyOf:
          - items:
              minLength: 1
              type: string
            type: array
          - minLength: 1
            type: string
        default: {}
        description: 'FDSN correction files to apply in place of the errors from noise, as `STATION: path`.
          A list or a wildcard gives one file for each segment. Paths alone do if the files'' names start
          with the station''s, or if there is one station.'
        propertyNames:
          minLength: 1
        type: object
      tolerance_s:
        default: 0.01
        description: A day is written again once its correction has changed by more than this.
        maximum: 1
        minimum: 0
        type: number
    type: object
  CorrelateSettings:
    additionalProperties: false
    description: Which stations are correlated, and how.
    properties:
      neighbours:
        anyOf:
        - minimum: 1
          type: integer
        - const: all
          type: string
        - type: 'null'
        default: null
        description: Pair each station with this many of its nearest neighbours, or with `all`. By default
          all in networks of up to 12 stations, and 6 in larger ones.
      components:
        description: Pairs of components, such as [ZZ, RR, TT], or `all` for the nine of Z, R and T. By
          default each of ZZ, 11, 22 and PP that both stations have.
        default: []
        anyOf:
        - items:
            type: string
          type: array
        - type: string
      autocorrelations:
        default: false
        description: Also pair each station with itself.
        type: boolean
      window_s:
        default: 3600.0
        description: The length of a window.
        exclusiveMinimum: 0
        maximum: 86400
        type: number
      overlap:
        default: 0.0
        description: The share of a window that the next one also covers.
        maximum: 0.95
        minimum: 0
        type: number
      max_lag_s:
        anyOf:
        - exclusiveMinimum: 0
          type: number
        - type: 'null'
        default: null
        description: The largest lag, at most half a window. By default `clock.max_error_s` plus 2 s for
          each km of the pair's path and a margin of 30 s, of which up to 400 s count.
      min_coverage:
        default: 0.2
        description: Leave out windows in which the two stations are usable together for less than this
          share of the time.
        exclusiveMinimum: 0
        maximum: 1
        type: number
      shared_running_mean:
        default: false
        description: Divide both stations by one weight, the geometric mean of their running absolute
          means, after the steps of `preprocess.normalise`. Its window and band are `preprocess.running_mean_s`
          and `running_mean_band_hz`.
        type: boolean
      taper:
        default: cosine
        description: Each window's taper. `multitaper` averages the spectra over Slepian tapers, in place
          of `smoothing_bins`.
        enum:
        - cosine
        - hann
        - multitaper
        - none
        type: string
      time_bandwidth:
        default: 3.0
        description: The time-bandwidth product NW of `multitaper`, which uses 2 NW - 1 tapers. Lags end
          at the window's length over 4 NW.
        maximum: 10
        minimum: 1
        type: number
      taper_s:
        anyOf:
        - exclusiveMinimum: 0
          type: number
        - type: 'null'
        default: null
        description: The length of the cosine taper at each end. By default 1 % of the window.
      method:
        default: correlation
        description: '`coherency` divides the cross-spectrum by both stations'' amplitude spectra, and
          `deconvolution` by the second station''s power spectrum.'
        enum:
        - correlation
        - coherency
        - deconvolution
        type: string
      smoothing_bins:
        default: 11
        description: How many frequencies of those power spectra are averaged. 1 is no smoothing.
        minimum: 1
        type: integer
      water_level:
        default: 0.0
        description: What is added to those power spectra, as a share of their mean in the band.
        minimum: 0
        type: number
      window_scale:
        default: coefficient
        description: 'How a window''s correlation is scaled before it is stacked: as a correlation coefficient,
          to a peak of 1, or not at all.'
        enum:
        - coefficient
        - peak
        - none
        type: string
    type: object
  CorrelationsSettings:
    additionalProperties: false
    description: Correlations that another tool has computed. A path alone may stand for the section.
    properties:
      path:
        description: An MSNoise project, NoisePy's store, an OCloC folder, or a template of SAC files
          such as `cc/{first}-{second}/{date:%Y-%m-%d}.sac`.
        minLength: 1
        type: string
      sign:
        default: same
        description: '`same` if a wave that reaches the first station first lies at positive lags, as
          in noiseclock, MSNoise, NoisePy and OCloC.'
        enum:
        - same
        - opposite
        type: string
      zero_lag:
        anyOf:
        - enum:
          - header
          - centre
          type: string
        - type: number
        - type: 'null'
        default: null
        description: 'Where zero lag lies: by the SAC `header`, at the `centre`, or this many samples
          after it. By default where the tool puts it, and by the header for a template.'
      stack_days:
        anyOf:
        - maximum: 366
          minimum: 1
          type: integer
        - type: 'null'
        default: null
        description: The days in each file of a template, from its date on. By default one.
    required:
    - path
    type: object
  DataSettings:
    additionalProperties: false
    description: Where the recordings and their metadata are.
    properties:
      waveforms:
        description: 'The miniSEED or SAC files: a folder, an SDS root, or a template such as `data/{station}/*.{date:%Y%m%d}.mseed`,
          or a list of these.'
        default: []
        anyOf:
        - items:
            minLength: 1
            type: string
          type: array
        - minLength: 1
          type: string
      correlations:
        anyOf:
        - $ref: '#/$defs/CorrelationsSettings'
        - type: 'null'
        default: null
        description: Another tool's correlations, from which the clocks are then measured. `waveforms`
          may be left out.
      metadata:
        description: 'StationXML, SeisComP XML, SAC pole-zero, RESP or dataless SEED files, or a station
          table: a file, a folder or a template, or a list of these. SAC headers give any other coordinates.'
        default: []
        anyOf:
        - items:
            minLength: 1
            type: string
          type: array
        - minLength: 1
          type: string
      start:
        anyOf:
        - format: date
          type: string
        - type: 'null'
        default: null
        description: The first day. By default the first with data.
      end:
        anyOf:
        - format: date
          type: string
        - type: 'null'
        default: null
        description: The last day. By default the last with data.
      stations:
        description: The stations to use, as NET.STA or STA, with `*` and `?` as wildcards. By default
          all.
        default: []
        anyOf:
        - items:
            minLength: 1
            type: string
          type: array
        - minLength: 1
          type: string
      channels:
        description: The channels to use, best first, as CHA or LOC.CHA with wildcards, such as `[BH?,
          10.HH?, BDH]`. By default the best sensor of each station, and its pressure gauge.
        default: []
        anyOf:
        - items:
            minLength: 1
            type: string
          type: array
        - minLength: 1
          type: string
      remove_response:
        default: true
        description: Remove the instrument responses. False says they are removed already.
        type: boolean
      max_missing_days:
        default: 5
        description: Warn on the terminal of more days than this missing in a row.
        minimum: 0
        type: integer
    type: object
  DenoiseSettings:
    additionalProperties: false
    description: How ocean-bottom records are cleaned.
    properties:
      events:
        description: The origin times of the events to clean, in UTC.
        default: []
        anyOf:
        - items:
            format: date-time
            type: string
          type: array
        - format: date-time
          type: string
      catalogue:
        anyOf:
        - minLength: 1
          type: string
        - type: 'null'
        default: null
        description: 'More events: a QuakeML file, or a table with a column of origin times.'
      stations:
        description: The stations to clean. By default all with a Z.
        default: []
        anyOf:
        - items:
            minLength: 1
            type: string
          type: array
        - minLength: 1
          type: string
      record_s:
        default: 7200.0
        description: The length of an event's record, from its origin.
        maximum: 86400
        minimum: 600
        type: number
      rate_hz:
        default: 5.0
        description: The rate of the records. A slower station keeps its own.
        maximum: 50
        minimum: 0.2
        type: number
      noise_days:
        default: 15
        description: How many days the noise spectra are made from.
        minimum: 1
        type: integer
      seed:
        default: 0
        description: The same seed chooses the same noise days.
        type: integer
      window_s:
        default: 7200.0
        description: The window of the spectra.
        maximum: 21600
        minimum: 600
        type: number
      overlap:
        default: 0.3
        description: The share that two windows overlap.
        maximum: 0.5
        minimum: 0.05
        type: number
      min_windows:
        default: 10
        description: A day with fewer good windows is replaced.
        minimum: 4
        type: integer
      window_tolerance:
        default: 1.5
        description: How many standard deviations make a window's spectrum an outlier.
        minimum: 1
        type: number
      day_tolerance:
        default: 1.5
        description: The same for a day's spectrum.
        minimum: 1
        type: number
      tilt_band_hz:
        default:
        - 0.005
        - 0.035
        description: The band in which the tilt direction is measured.
        maxItems: 2
        minItems: 2
        prefixItems:
        - type: number
        - type: number
        type: array
      notch_hz:
        anyOf:
        - minimum: 0.002
          type: number
        - type: 'null'
        default: null
        description: The frequency above which transfer functions are tapered to zero. By default sqrt(g
          / (2 pi depth)), with each station's depth from its elevation.
      transfer:
        default: station
        description: Clean an event with the station's average transfer functions, or with those of the
          nearest good noise day.
        enum:
        - station
        - daily
        type: string
      hps_median:
        default: inside
        description: Whether harmonic separation uses its median filter inside or outside 0.1 to 1 Hz.
          The similarity filter takes the other frequencies.
        enum:
        - inside
        - outside
        type: string
      format:
        default: miniseed
        description: With `sac`, each event's records are written as SAC files too, with the station and
          the event in their headers.
        enum:
        - miniseed
        - sac
        type: string
      continuous:
        default: false
        description: Take tilt and compliance noise off the verticals of stations under water before correlation.
          It acts only where preprocess.band_hz reaches below the notch.
        type: boolean
    type: object
  DispersionSettings:
    additionalProperties: false
    description: How group velocities are measured on the Green's functions.
    properties:
      component:
        anyOf:
        - minLength: 1
          type: string
        - type: 'null'
        default: null
        description: The component pair, such as ZZ or RR for Rayleigh waves and TT for Love waves. By
          default ZZ, or else the first that was correlated.
      period_s:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - type: number
          - type: number
          type: array
        - type: 'null'
        default: null
        description: The shortest and the longest period. By default all that the band holds.
      velocity_km_s:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - type: number
          - type: number
          type: array
        - type: 'null'
        default: null
        description: The slowest and the fastest group velocity that is searched for. By default from
          0.04 √(distance in km), kept within 0.04 to 1, up to 5.
      min_snr:
        default: 7.0
        description: The least ratio of the envelope's peak to the rms of the noise, at each period. Noise
          alone reaches 3 to 5.
        minimum: 0
        type: number
      min_wavelengths:
        default: 3.0
        description: The least distance between the stations, in wavelengths.
        minimum: 0
        type: number
      sources_in_line:
        default: false
        description: The noise is known to travel along the line of each pair. A wave that only one side
          of the correlation shows then gives a curve too.
        type: boolean
      alpha:
        anyOf:
        - maximum: 1000
          minimum: 2
          type: number
        - type: 'null'
        default: null
        description: The sharpness of the filters exp(-alpha ((f - f0) / f0)²). By default 10 to 50, growing
          with how far the wave has dispersed.
    type: object
  DownloadSettings:
    additionalProperties: false
    description: What to fetch from an FDSN data centre.
    properties:
      service:
        description: 'The data centre: its address, or a name that ObsPy knows, such as GEOFON.'
        type: string
      start:
        description: The first day to fetch.
        format: date
        type: string
      end:
        anyOf:
        - format: date
          type: string
        - type: 'null'
        default: null
        description: The last day to fetch. By default, today.
      days:
        default: all
        description: Fetch every day from start to end, or only the noise days and the events' days that
          the target `denoise` needs.
        enum:
        - all
        - denoise
        type: string
      stations:
        description: Stations as NET.STA or STA. `*` and `?` are wildcards, as in `2D.*`.
        default: []
        anyOf:
        - items:
            minLength: 1
            type: string
          type: array
        - minLength: 1
          type: string
      region:
        anyOf:
        - $ref: '#/$defs/Region'
        - type: 'null'
        default: null
        description: Fetch only the stations inside this box.
      channels:
        description: Channels as CHA or LOC.CHA, with wildcards. By default, one band of each station's
          seismometer and one of its pressure sensor.
        default: []
        anyOf:
        - items:
            minLength: 1
            type: string
          type: array
        - minLength: 1
          type: string
      folder:
        anyOf:
        - minLength: 1
          type: string
        - type: 'null'
        default: null
        description: Where the archive is kept. By default, `downloaded` under `results`.
      recent_days:
        default: 7
        description: A missing or incomplete day is asked for again until it is this old.
        minimum: 0
        type: integer
      retries:
        default: 5
        description: How often a failed request is repeated, after 1, 2, 4... s.
        maximum: 20
        minimum: 0
        type: integer
      timeout_s:
        default: 120
        description: How long a silent server is waited for.
        exclusiveMinimum: 0
        type: number
    required:
    - service
    - start
    type: object
  EarthquakesSettings:
    additionalProperties: false
    description: How the clocks are checked against the P waves of distant earthquakes.
    properties:
      catalogue:
        anyOf:
        - minLength: 1
          type: string
        - type: 'null'
        default: null
        description: A QuakeML file, or a table with the columns time, latitude, longitude, depth and
          magnitude.
      service:
        anyOf:
        - type: string
        - type: 'null'
        default: null
        description: 'In place of a catalogue, the FDSN event service from which `download` fetches one:
          its address, or a name that ObsPy knows, such as USGS.'
      min_magnitude:
        default: 5.5
        description: Smaller earthquakes are left out.
        maximum: 10
        type: number
      crust_s:
        anyOf:
        - exclusiveMinimum: 0
          type: number
        - type: 'null'
        default: null
        description: The standard deviation of the delay that the ground under a station gives a P wave,
          against its neighbours. By default 0.2 on land and 0.6 under water. Raise it on a volcano or
          on thick sediment.
    type: object
  ExportSettings:
    additionalProperties: false
    description: How correlations are stacked into Green's functions, for `export` and for `dispersion`.
    properties:
      stack:
        default: linear
        description: The plain mean; the mean of windows that are each scaled to a peak of 1; or the mean
          weighted by how well the windows agree in phase.
        enum:
        - linear
        - normalised
        - phase_weighted
        type: string
      phase_power:
        default: 2.0
        description: The power of the phase weight. A higher one suppresses more.
        exclusiveMinimum: 0
        type: number
      ranges:
        description: The times to stack, as a list of [first, last], each a day or a time. A last day
          counts in full. By default all.
        default: []
        anyOf:
        - items:
            maxItems: 2
            minItems: 2
            prefixItems: &id002
            - format: date-time
              type: string
            - format: date-time
              type: string
            type: array
          type: array
        - maxItems: 2
          minItems: 2
          prefixItems: *id002
          type: array
      correct_clocks:
        default: true
        description: Take the clock errors and polarity reversals out before stacking, and leave out the
          times at which a clock is unresolved. If false, clocks are not measured.
        type: boolean
      max_lag_s:
        anyOf:
        - exclusiveMinimum: 0
          type: number
        - type: 'null'
        default: null
        description: The largest lag in the SAC and text files. By default all that there is.
    type: object
  Fault:
    additionalProperties: false
    description: Something that goes wrong. Its times are those of the station's own clock.
    properties:
      kind:
        description: A clock's jump, drift or constant offset; a reversed sensor; a time without data;
          or a change of the wave speed under the whole network.
        enum:
        - jump
        - drift
        - offset
        - polarity
        - gap
        - speed
        type: string
      station:
        anyOf:
        - minLength: 1
          type: string
        - type: 'null'
        default: null
        description: The station. A speed change has none.
      start:
        anyOf:
        - format: date-time
          type: string
        - type: 'null'
        default: null
        description: When it begins. By default on the first day.
      end:
        anyOf:
        - format: date-time
          type: string
        - type: 'null'
        default: null
        description: When it ends, by default never. A drift keeps the error it has reached.
      value:
        anyOf:
        - type: number
        - type: 'null'
        default: null
        description: Seconds for a jump or an offset, seconds a day for a drift, and per cent for a speed
          change. A fast clock is positive.
      curvature:
        anyOf:
        - type: number
        - type: 'null'
        default: null
        description: How much a drift's rate grows each day, in s/day².
      gap_s:
        anyOf:
        - exclusiveMinimum: 0
          type: number
        - type: 'null'
        default: null
        description: Seconds of data lost after a jump.
      components:
        anyOf:
        - type: string
        - type: 'null'
        default: null
        description: The components whose polarity is reversed. By default all.
    required:
    - kind
    type: object
  FiguresSettings:
    additionalProperties: false
    description: What the figures of correlations and clocks show. A change here redoes only figures.
    properties:
      formats:
        description: 'The formats of the files: any of png, pdf and svg.'
        default:
        - png
        anyOf:
        - items:
            enum: &id003
            - png
            - pdf
            - svg
            type: string
          minItems: 1
          type: array
        - enum: *id003
          type: string
      lag_s:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - type: number
          - type: number
          type: array
        - type: 'null'
        default: null
        description: The limits of the lag axis, such as [-150, 150]. By default they hold the arrivals,
          wherever the clocks move them.
      delay_s:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - type: number
          - type: number
          type: array
        - type: 'null'
        default: null
        description: The limits of the axes of delay and clock error. By default all values.
      start:
        anyOf:
        - format: date
          type: string
        - type: 'null'
        default: null
        description: The first day that the figure files show.
      end:
        anyOf:
        - format: date
          type: string
        - type: 'null'
        default: null
        description: The last day that the figure files show.
      band_hz:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - type: number
          - type: number
          type: array
        - type: 'null'
        default: null
        description: The band-pass applied to correlations before they are drawn. By default the band
          in which delays are measured.
      bank_hz:
        description: The bands of the filter bank, such as [[0.1, 0.2], [0.2, 0.5]]. By default the octaves
          of `preprocess.band_hz`.
        default: []
        anyOf:
        - items:
            maxItems: 2
            minItems: 2
            prefixItems: &id004
            - type: number
            - type: number
            type: array
          maxItems: 12
          type: array
        - maxItems: 2
          minItems: 2
          prefixItems: *id004
          type: array
      velocities_km_s:
        description: The velocities that are drawn as lines in the section.
        default:
        - 2.0
        - 3.0
        - 4.0
        anyOf:
        - items:
            exclusiveMinimum: 0
            type: number
          type: array
        - exclusiveMinimum: 0
          type: number
      letters:
        default: false
        description: Put (a), (b) and so on before the titles of panels, as for a paper.
        type: boolean
      component:
        anyOf:
        - minLength: 1
          type: string
        - type: 'null'
        default: null
        description: The pair of components that is drawn, such as PP, of those that delays are measured
          on. By default, and for pairs that lack it, the pair's first with data.
    type: object
  MeasureSettings:
    additionalProperties: false
    description: How a pair's delays are measured.
    properties:
      method:
        default: tracking
        description: '`tracking` follows both arrivals through time and over the network. `toolbox` is
          the EGF time correction toolbox''s procedure: each stack''s best match, taken as it is.'
        enum:
        - tracking
        - toolbox
        type: string
      stack_hours:
        anyOf:
        - maximum: 8784
          minimum: 1
          type: integer
        - type: 'null'
        default: null
        description: The time that one clock error stands for. Lengthen it where pairs are weak. By default
          24, and 2 to 6 for a record of under a day and a half.
      band_hz:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - type: number
          - type: number
          type: array
        - type: 'null'
        default: null
        description: The band to measure in. By default all of `preprocess.band_hz`.
      reference:
        default: whole
        description: 'What each stack is compared with: the whole period, the first `reference_days`,
          `reference_range`, its month, the `reference_days` around or before it, or (`growing`) the first
          day at first and the first `reference_days` after that.'
        enum:
        - whole
        - first_days
        - range
        - monthly
        - surrounding
        - previous
        - growing
        type: string
      reference_days:
        default: 30
        description: The length of the reference correlation, in days.
        minimum: 1
        type: integer
      reference_range:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - format: date
            type: string
          - format: date
            type: string
          type: array
        - type: 'null'
        default: null
        description: 'The first and last day of the reference correlation, for `reference: range`.'
      sides:
        default: both
        description: 'Which arrivals the delay is measured on; `tracking` finds them with both. `separated`
          (only where the two agree) and `whole` (the correlation in one piece) belong to `method: toolbox`.'
        enum:
        - both
        - causal
        - acausal
        - separated
        - whole
        type: string
      iterations:
        default: 3
        description: How often the stacks are measured against a new reference correlation.
        maximum: 20
        minimum: 1
        type: integer
      threshold:
        default: 0.4
        description: 'The least correlation coefficient, for `method: toolbox`.'
        maximum: 1
        minimum: 0
        type: number
      toolbox_lag_s:
        default: 200
        description: 'The lags, to each side of zero, that `method: toolbox` compares.'
        exclusiveMinimum: 0
        type: number
    type: object
  Method:
    additionalProperties: false
    description: One way to a Green's function. What it leaves out is as in the rest of the config.
    properties:
      name:
        description: Its name in the figures and tables.
        minLength: 1
        type: string
      preprocess:
        $ref: '#/$defs/PreprocessSettings'
        default:
          rate_hz: null
          band_hz: null
          filter: gaussian
          gaussian_highpass:
          - 0.8
          - 0.02
          gaussian_lowpass:
          - 0.8
          - 0.02
          butterworth_order: 4
          spike_threshold: 10.0
          earthquake_threshold: null
          normalise:
          - whiten
          whiten_smoothing_hz: null
          clip_threshold: 3.0
          running_mean_s: null
          running_mean_band_hz: null
        description: The keys of `preprocess` that it changes.
      correlate:
        $ref: '#/$defs/CorrelateSettings'
        default:
          neighbours: null
          components: []
          autocorrelations: false
          window_s: 3600.0
          overlap: 0.0
          max_lag_s: null
          min_coverage: 0.2
          shared_running_mean: false
          taper: cosine
          time_bandwidth: 3.0
          taper_s: null
          method: correlation
          smoothing_bins: 11
          water_level: 0.0
          window_scale: coefficient
        description: The keys of `correlate` that it changes.
      stack:
        anyOf:
        - enum:
          - linear
          - normalised
          - phase_weighted
          type: string
        - type: 'null'
        default: null
        description: What it uses for `export.stack`.
    required:
    - name
    type: object
  PicksSettings:
    additionalProperties: false
    description: Which files of arrival times the target `picks` corrects.
    properties:
      files:
        description: QuakeML, NonLinLoc observations, hypoDD phase files or CSV tables, picked on the
          uncorrected waveforms. Give files, folders or wildcards.
        default: []
        anyOf:
        - items:
            minLength: 1
            type: string
          type: array
        - minLength: 1
          type: string
      station_column:
        anyOf:
        - minLength: 1
          type: string
        - type: 'null'
        default: null
        description: A table's column of stations. By default it is found by its name.
      time_columns:
        description: A table's columns of arrival times. By default they are found by name.
        default: []
        anyOf:
        - items:
            minLength: 1
            type: string
          type: array
        - minLength: 1
          type: string
    type: object
  PreprocessSettings:
    additionalProperties: false
    description: How a station-day is made ready to correlate.
    properties:
      rate_hz:
        anyOf:
        - maximum: 500
          minimum: 0.01
          type: number
        - type: 'null'
        default: null
        description: The working rate. By default it follows from the band, or from the spacing of the
          stations, and is no higher than the rate of the data.
      band_hz:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - type: number
          - type: number
          type: array
        - type: 'null'
        default: null
        description: The band that is correlated. By default 0.05 to 0.8 Hz, and higher where stations
          are under 15 km apart.
      filter:
        default: gaussian
        description: The zero-phase band-pass. `gaussian` is flat across the band, and `butterworth` halves
          the amplitude at its ends.
        enum:
        - gaussian
        - butterworth
        - none
        type: string
      gaussian_highpass:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - exclusiveMaximum: 1
            exclusiveMinimum: 0
            type: number
          - exclusiveMaximum: 1
            exclusiveMinimum: 0
            type: number
          type: array
        - type: 'null'
        default:
        - 0.8
        - 0.02
        description: The Gaussian filter's lower cutoff as a share of the band's lower end, and the gain
          there. `null` leaves low frequencies in.
      gaussian_lowpass:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - exclusiveMaximum: 1
            exclusiveMinimum: 0
            type: number
          - exclusiveMaximum: 1
            exclusiveMinimum: 0
            type: number
          type: array
        - type: 'null'
        default:
        - 0.8
        - 0.02
        description: The band's upper end as a share of the Gaussian filter's upper cutoff, and the gain
          at that cutoff. `null` leaves high frequencies in.
      butterworth_order:
        default: 4
        description: The order of the filter, which runs forwards and backwards.
        maximum: 16
        minimum: 1
        type: integer
      spike_threshold:
        anyOf:
        - minimum: 3
          type: number
        - type: 'null'
        default: 10.0
        description: Mask where the signal changes from one sample to the next by more than this many
          standard deviations of the surrounding noise. `null` keeps spikes.
      earthquake_threshold:
        anyOf:
        - exclusiveMinimum: 1
          type: number
        - type: 'null'
        default: null
        description: Mask where the running absolute mean exceeds this many times its median over the
          day. 3 suits most sites. By default earthquakes are kept.
      normalise:
        description: 'The normalisations, in the order in which they are applied: any of `whiten`, `one_bit`,
          `clip` and `running_mean`, or `none`.'
        default:
        - whiten
        anyOf:
        - items:
            enum: &id005
            - whiten
            - one_bit
            - clip
            - running_mean
            type: string
          type: array
        - enum: *id005
          type: string
      whiten_smoothing_hz:
        anyOf:
        - minimum: 0
          type: number
        - type: 'null'
        default: null
        description: The width over which `whiten` smooths the amplitude spectrum. By default a tenth
          of the band's lower end.
      clip_threshold:
        default: 3.0
        description: The threshold of `clip`, in standard deviations of the day's noise.
        exclusiveMinimum: 0
        type: number
      running_mean_s:
        anyOf:
        - exclusiveMinimum: 0
          type: number
        - type: 'null'
        default: null
        description: The window of the running absolute mean. By default two of the longest periods of
          its band.
      running_mean_band_hz:
        anyOf:
        - maxItems: 2
          minItems: 2
          prefixItems:
          - type: number
          - type: number
          type: array
        - type: 'null'
        default: null
        description: The band in which the running absolute mean is measured, such as [0.02, 0.067] for
          the surface waves of earthquakes. By default the correlated band.
    type: object
  Region:
    additionalProperties: false
    description: A box on the map.
    properties:
      latitude:
        default:
        - -90
        - 90
        description: The southern and the northern limit, in degrees.
        maxItems: 2
        minItems: 2
        prefixItems:
        - maximum: 90
          minimum: -90
          type: number
        - maximum: 90
          minimum: -90
          type: number
        type: array
      longitude:
        default:
        - -180
        - 180
        description: The western and the eastern limit, in degrees. [170, -170] crosses 180°.
        maxItems: 2
        minItems: 2
        prefixItems:
        - maximum: 180
          minimum: -180
          type: number
        - maximum: 180
          minimum: -180
          type: number
        type: array
    type: object
  RoughError:
    additionalProperties: false
    description: An error that a clock is thought to have, for all or part of its record.
    properties:
      station:
        description: The station.
        minLength: 1
        type: string
      error_s:
        description: Stamped - true time, to within two days or better.
        maximum: 5000000000.0
        minimum: -5000000000.0
        type: number
    required:
    - station
    - error_s
    type: object
  SimulateSettings:
    additionalProperties: false
    description: A simulated network, in place of recorded data.
    properties:
      seed:
        default: 0
        description: The same seed gives the same samples.
        minimum: 0
        type: integer
      start:
        default: '2024-01-01'
        description: The first day.
        format: date
        type: string
      days:
        default: 20
        description: The number of days.
        maximum: 36600
        minimum: 1
        type: integer
      stations:
        anyOf:
        - maximum: 9999
          minimum: 1
          type: integer
        - minLength: 1
          type: string
        default: 4
        description: A station table, or how many stations to place at random (SY.S01, ...).
      size_km:
        default: 120.0
        description: The diameter of the disc that holds random stations.
        exclusiveMinimum: 0
        maximum: 2000
        type: number
      rate_hz:
        default: 2.0
        description: The sampling rate.
        maximum: 1000
        minimum: 0.1
        type: number
      components:
        default: Z
        description: 'What each station records: Z, the hydrophone P, and horizontals that are aligned
          (N, E) or turned at random (1, 2).'
        type: string
      sensor_periods_s:
        description: Seismometers' corner periods, dealt to the stations.
        default:
        - 120.0
        anyOf:
        - items:
            exclusiveMinimum: 0
            type: number
          minItems: 1
          type: array
        - exclusiveMinimum: 0
          type: number
      medium:
        default: crust
        description: Waves at about 3 km/s, slow ones down to 0.5 km/s, or those of a dense array, at
          about 0.17 km/s above 10 Hz.
        enum:
        - crust
        - seafloor
        - soil
        type: string
      band_hz:
        default:
        - 0.01
        - 1.0
        description: The band of the noise. It ends at 0.45 of the rate at most.
        maxItems: 2
        minItems: 2
        prefixItems:
        - type: number
        - type: number
        type: array
      directionality:
        default: 0.75
        description: The share of the noise that comes from passing storms.
        maximum: 1
        minimum: 0
        type: number
      scattering:
        default: 0.3
        description: The power of scattered waves, relative to direct ones.
        maximum: 1
        minimum: 0
        type: number
      local_noise:
        default: 0.3
        description: The rms of each sensor's own noise, relative to the waves'.
        minimum: 0
        type: number
      seafloor_noise:
        default: 0.0
        description: The amplitude of tilt and compliance noise on the vertical below 0.05 Hz, relative
          to the waves'.
        minimum: 0
        type: number
      faults:
        description: What goes wrong. The faults of one clock add up.
        default: []
        anyOf:
        - items:
            $ref: '#/$defs/Fault'
          type: array
        - $ref: '#/$defs/Fault'
    type: object
  Sync:
    additionalProperties: false
    description: A time at which a clock was compared with true time.
    properties:
      station:
        description: The station.
        minLength: 1
        type: string
      time:
        description: The time in UTC, such as 2015-10-05T05:41.
        format: date-time
        type: string
      error_s:
        default: 0.0
        description: 'The skew found then: stamped - true time, so a fast clock is positive.'
        type: number
    required:
    - station
    - time
    type: object
additionalProperties: false
description: The config of a noiseclock run.
properties:
  results:
    default: results
    description: The folder that every output goes into.
    minLength: 1
    type: string
  toolbox:
    anyOf:
    - minLength: 1
      type: string
    - type: 'null'
    default: null
    description: A settings file of the EGF time correction toolbox. It sets the keys that the config
      does not.
  data:
    $ref: '#/$defs/DataSettings'
    default:
      waveforms: []
      correlations: null
      metadata: []
      start: null
      end: null
      stations: []
      channels: []
      remove_response: true
      max_missing_days: 5
  download:
    anyOf:
    - $ref: '#/$defs/DownloadSettings'
    - type: 'null'
    default: null
  simulate:
    anyOf:
    - $ref: '#/$defs/SimulateSettings'
    - type: 'null'
    default: null
  columns:
    anyOf:
    - $ref: '#/$defs/ColumnsSettings'
    - type: 'null'
    default: null
  preprocess:
    $ref: '#/$defs/PreprocessSettings'
    default:
      rate_hz: null
      band_hz: null
      filter: gaussian
      gaussian_highpass:
      - 0.8
      - 0.02
      gaussian_lowpass:
      - 0.8
      - 0.02
      butterworth_order: 4
      spike_threshold: 10.0
      earthquake_threshold: null
      normalise:
      - whiten
      whiten_smoothing_hz: null
      clip_threshold: 3.0
      running_mean_s: null
      running_mean_band_hz: null
  correlate:
    $ref: '#/$defs/CorrelateSettings'
    default:
      neighbours: null
      components: []
      autocorrelations: false
      window_s: 3600.0
      overlap: 0.0
      max_lag_s: null
      min_coverage: 0.2
      shared_running_mean: false
      taper: cosine
      time_bandwidth: 3.0
      taper_s: null
      method: correlation
      smoothing_bins: 11
      water_level: 0.0
      window_scale: coefficient
  measure:
    $ref: '#/$defs/MeasureSettings'
    default:
      method: tracking
      stack_hours: null
      band_hz: null
      reference: whole
      reference_days: 30
      reference_range: null
      sides: both
      iterations: 3
      threshold: 0.4
      toolbox_lag_s: 200.0
  clock:
    $ref: '#/$defs/ClockSettings'
    default:
      reference: []
      max_error_s: 660.0
      min_fault_s: null
      max_sigma_s: null
      free: []
      locked: []
      syncs: []
      breaks: []
      rough_errors: []
  earthquakes:
    anyOf:
    - $ref: '#/$defs/EarthquakesSettings'
    - type: 'null'
    default: null
  correct:
    $ref: '#/$defs/CorrectSettings'
    default:
      format: miniseed
      resample: false
      template: null
      correction_files: {}
      tolerance_s: 0.01
  picks:
    $ref: '#/$defs/PicksSettings'
    default:
      files: []
      station_column: null
      time_columns: []
  export:
    $ref: '#/$defs/ExportSettings'
    default:
      stack: linear
      phase_power: 2.0
      ranges: []
      correct_clocks: true
      max_lag_s: null
  dispersion:
    $ref: '#/$defs/DispersionSettings'
    default:
      component: null
      period_s: null
      velocity_km_s: null
      min_snr: 7.0
      min_wavelengths: 3.0
      sources_in_line: false
      alpha: null
  compare:
    $ref: '#/$defs/CompareSettings'
    default:
      pair: null
      component: null
      start: null
      days: 7
      band_hz: null
      methods: []
  denoise:
    $ref: '#/$defs/DenoiseSettings'
    default:
      events: []
      catalogue: null
      stations: []
      record_s: 7200.0
      rate_hz: 5.0
      noise_days: 15
      seed: 0
      window_s: 7200.0
      overlap: 0.3
      min_windows: 10
      window_tolerance: 1.5
      day_tolerance: 1.5
      tilt_band_hz:
      - 0.005
      - 0.035
      notch_hz: null
      transfer: station
      hps_median: inside
      format: miniseed
      continuous: false
  figures:
    $ref: '#/$defs/FiguresSettings'
    default:
      formats:
      - png
      lag_s: null
      delay_s: null
      start: null
      end: null
      band_hz: null
      bank_hz: []
      velocities_km_s:
      - 2.0
      - 3.0
      - 4.0
      letters: false
      component: null
  cluster:
    $ref: '#/$defs/ClusterSettings'
    default:
      block_days: null
type: object
