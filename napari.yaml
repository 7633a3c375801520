name: napari-krylov
display_name: Krylov
visibility: public
categories: [Image Processing]
contributions:
  commands:
    - id: napari-krylov.restore
      title: Remove blur and noise
      python_name: napari_krylov.widgets.restore:RestorePanel
    - id: napari-krylov.psf
      title: Make a point spread function
      python_name: napari_krylov.widgets.psf:PsfPanel
    - id: napari-krylov.filter
      title: Repair impulse noise
      python_name: napari_krylov.widgets.impulses:ImpulsePanel
    - id: napari-krylov.simulate
      title: Add blur and noise
      python_name: napari_krylov.widgets.simulate:SimulatePanel
    - id: napari-krylov.compare
      title: Compare restoration methods
      python_name: napari_krylov.widgets.compare:ComparePanel
    - id: napari-krylov.batch
      title: Restore a large image tile by tile
      python_name: napari_krylov.widgets.batch:BatchPanel
    - id: napari-krylov.sample_gaussian
      title: Open a blurred photograph with Gaussian noise
      python_name: napari_krylov.samples:gaussian
    - id: napari-krylov.sample_salt_and_pepper
      title: Open a blurred photograph with salt-and-pepper noise
      python_name: napari_krylov.samples:salt_and_pepper
    - id: napari-krylov.sample_mixed
      title: Open a blurred micrograph with mixed noise
      python_name: napari_krylov.samples:mixed
    - id: napari-krylov.sample_stack
      title: Open a blurred 3-D stack with shot noise
      python_name: napari_krylov.samples:stack
    - id: napari-krylov.read
      title: Open an image with its scale, channels and optics
      python_name: napari_krylov.reader:napari_get_reader
    - id: napari-krylov.open
      title: Open with scale and channels…
      python_name: napari_krylov.reader:ask_to_open
    - id: napari-krylov.write
      title: Save a result as a picture
      python_name: napari_krylov.writer:write_picture
  writers:
    - command: napari-krylov.write
      display_name: picture
      layer_types: [image]
      filename_extensions: [.png, .jpg, .jpeg]
  readers:
    - command: napari-krylov.read
      accepts_directories: true
      # napari asks which reader to use wherever two claim a suffix, so pictures are left to its own.
      filename_patterns: [
        "*.tif", "*.tiff", "*.fits", "*.fit", "*.fts", "*.fits.gz",
        "*.fits.fz", "*.lsm", "*.stk", "*.btf", "*.tf8", "*.svs", "*.companion.ome", "*.czi", "*.nd2",
        "*.lif", "*.ims", "*.oib", "*.dv", "*.r3d", "*.mrc",
        "*.mrcs", "*.mrc.gz", "*.map", "*.map.gz", "*.ccp4", "*.rec", "*.st", "*.ali", "*.zarr",
        "*.ozx", "*.ics", "*.ids", "*.nii", "*.nii.gz", "*.dcm", "*.dicom", "*.ima",
      ]
  menus:
    napari/file/io_utilities:
      - command: napari-krylov.open
    napari/layers/filter:
      - command: napari-krylov.restore
      - command: napari-krylov.filter
  widgets:
    - {command: napari-krylov.restore, display_name: Restore}
    - {command: napari-krylov.psf, display_name: PSF}
    - {command: napari-krylov.filter, display_name: Filter impulses}
    - {command: napari-krylov.simulate, display_name: Simulate}
    - {command: napari-krylov.compare, display_name: Compare}
    - {command: napari-krylov.batch, display_name: Batch}
  sample_data:
    - {command: napari-krylov.sample_gaussian, key: gaussian, display_name: Gaussian noise}
    - {command: napari-krylov.sample_salt_and_pepper, key: salt-and-pepper, display_name: Salt-and-pepper noise}
    - {command: napari-krylov.sample_mixed, key: mixed, display_name: Mixed noise}
    - {command: napari-krylov.sample_stack, key: stack, display_name: 3-D stack}
